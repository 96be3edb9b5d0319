"""The one reader of times, for a table's columns and for the labels that choose a step.

`spellings` takes one written date apart. `steps` reads a whole column, which may settle what a
single date leaves open, such as whether the day or the month comes first. `combining` joins several
columns, such as a year and a month, into one, by their `headings`.

A *label* is what a cell of such a column holds. A column's *part* is the piece of a time that its
heading names, such as "year", or "doy" for the day of the year. The *clock* of steps that came with
a time zone is "UTC" or "local".
"""
