"""Read the tables that people send: files, arrays and data frames.

Reading has two stages, with one type between them.

1. `readers` turns any input into a `Table` (table.py): named columns of numbers, dates, durations or labels.
   Only text has its types guessed. A typed source, such as a frame or a Parquet file, keeps its own.
2. `series` finds the series, their times and their groups in a table, in the same way for every source.
   For a parameter that is a plain list, such as the times of a path, lists.py takes its place.

Nothing may be lost or guessed in silence. Whatever is not used is named in the answer's field `reading`. A guess
that could be wrong becomes a `SecondReading`, which the estimate tries too, and warns of unless the result is the same.

Both stages use cells.py, moments.py and durations.py to read the text of a single cell.
"""
