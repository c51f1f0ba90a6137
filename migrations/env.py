"""Runs the revisions on the connection, and under the lock, that fbmserve.store.schema provides."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
