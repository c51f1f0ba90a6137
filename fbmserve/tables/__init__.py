"""Files as people save them. `files` makes a `Table` of any, and `series` finds the series and their times in it."""
