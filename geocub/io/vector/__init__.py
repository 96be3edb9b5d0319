"""Reading vector files with GDAL, without the parts that it would drop or garble in silence.

`regions` is the public reader of polygons. It calls `layers`, which reads any layer as a frame:
`containers` first finds the file inside an archive or folder, and `dialects` puts text formats
into their standard form.

A *code page* is the encoding of a file's text, such as cp1252.
"""
