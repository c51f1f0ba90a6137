"""Files as people save them. `files` has the table of readers, which make a `Table`. `series` finds series in that."""
