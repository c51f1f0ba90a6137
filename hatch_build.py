"""Install app, worker and migrations under our own name, where they cannot hide a user's modules.

In a checkout, links in fbmserve/ do that. A wheel must not depend on them, since Windows checks them out as files.
"""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Folders(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            build_data["force_include"] |= {name: f"fbmserve/{name}" for name in ("app", "worker", "migrations")}
