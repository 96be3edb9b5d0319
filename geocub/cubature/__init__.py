"""Cubature on triangle meshes of the sphere. Everything here takes and returns arrays.

`construction` is the entry point. It makes rules (`rule`) and promises their accuracy:

- A base rule with thousands of nodes is put on the triangles (`gauss`, or `sectors` as in the
  paper), and multiplied by the area element and any density (`weighting`).
- Polynomials are represented in a basis that is built on the region itself (`coordinates`,
  `basis`), in `multiprecision` where float64 is not enough.
- `compression` keeps (n + 1)² of the nodes, by `exchange` or by `recombination`, and checks the
  result on `ridges`. Awkward regions go by pieces first.
- `minimal` moves the nodes until a third of them suffice, with the derivatives from `moments`.

`adaptive` integrates a function to a tolerance without a fixed rule.

Words of this folder:

- A rule's *moments* are its integrals of the (n + 1)² terms of a basis of degree n, and the *Gram
  matrix* holds those of the products of two terms. To *compress* a rule is to keep at most one node
  for each term, with new positive weights that give the same moments.
- Errors are relative to area times max|p|, where p is the polynomial that is integrated. A *goal*
  is the error allowed on that scale.
- A *piece* is a compact set of neighbouring triangles that is compressed by itself.
- A *stack* holds several regions with equally many nodes, with the regions on a first axis.
- *Whitened* coordinates are the three of space, shifted and stretched so that they are uncorrelated
  and of unit variance on the region.
- A *block* is the 2k + 1 terms of degree k. *Drift* is the rounding error that builds up in the
  recurrence that evaluates a basis. A *limb* is one 20-bit digit of a multiple-precision number.
- The *orders* of a product rule on a triangle are its numbers of nodes in the two directions.

*Local frame*, *lift* and *group* are words of `geocub.geometry`.
"""
