"""From overlaps and a grid's values to statistics for each region.

`requests` says what is asked. `variables` then takes each variable through these steps:

1. `streaming`, or `lazy` for a dask array, divides the work into groups of slices, and `windows`
   into pieces that are read at once.
2. `batches` groups the overlaps of a window, and fetches their values.
3. An `accumulator` adds them to totals and histograms. If a histogram would not fit in memory,
   `streaming` finds the quantiles by reading the grid again instead.
4. The `finalizer` turns the sums into statistics, which `variables` labels with their `metadata`.

Words of this folder:

- A *request* is a method, such as ``mean`` or ``fractions``, with its checked options. A *plan*
  names the totals and histograms that it needs.
- The ``fields`` are here the data and then any weights, each with its decoders. A *weighting* holds
  the horizontal dimensions and any second grid of weights.
- A *batch* is a part of a window's coverage table, and the regions in it are its *owners*. A
  ``sample`` holds a batch's values, with shape (slices, cells).
- A value's *mass* is the area that its cells share with the region, times any weights.
- *Totals* are sums and extremes with shape (slices, regions). A *histogram* holds the mass of each
  value in each *group*, which is one region in one slice.
- A *caveat* is the text of a warning about the values.
"""
