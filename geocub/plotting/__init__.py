"""Maps with Cartopy. Nothing here touches the network.

`options` checks what the user asked for. `basemap` projects the regions, `panels` opens the axes,
and `canvas` frames one of them and draws lines, dots and images on it. `history` remembers what an
axes holds, so that several calls add up.

Three kinds of map are drawn on a canvas: the `regions` with a rule, one value for each region
(`choropleth`) and a field or a grid (`fields`, with `images` and `isolines`). The last two take
their colours from `scales` and `levels`.

Words of this folder:

- A *canvas* is one Cartopy axes with the methods that draw on it. Its *frame* is the rectangle of
  the projection that it shows. A *panel* is one of several maps in a figure.
- `Pixels` holds the longitude and latitude of each pixel, shape (rows, columns), and in ``feature``
  the number of the region under it, or -1. An *image* has that shape, with NaN outside the regions.
- A *level* is a value at which a contour line, or *isoline*, runs. If the user gave ``levels``, a
  map has *bands*: one flat colour from each level to the next.
"""
