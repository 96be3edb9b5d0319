"""The paper's base rule: three elliptical sectors for each spherical triangle.

Seen from above its centroid, a triangle is three sectors of ellipses. Each takes the product of a
radial Gauss rule and a subperiodic trigonometric Gauss rule (Da Fies and Vianello, 2012), and the
nodes are lifted to the sphere (Sommariva and Vianello, 2021).

Lifting brings the factor 1 / sqrt(1 - t) into the integrand, where t is the squared distance from
the centroid in the plane. A stack here has triangles, not regions, on its first axis.
"""

from functools import cached_property

import numpy as np

from geocub.cubature.gauss import GaussBase
from geocub.cubature.rule import Rule, Rules
from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import Array
from geocub.support.gauss import gauss_jacobi

# The paper's relative error for the polynomial that stands in for 1 / sqrt(1 - t).
EPSILON = 1e-15


def extra_degree(largest: Array) -> Array:
    """The degree m at which polynomials match 1 / sqrt(1 - t) to EPSILON on [0, largest].

    Its Chebyshev coefficients are at most 2 binom(2k, k) / (4 rho)^k of the function's size, where
    the Bernstein ellipse rho passes through the singularity at t = 1.
    """
    log_rho = np.arccosh(2 / np.maximum(largest, 1e-300) - 1)
    k = np.arange(1, 60)[:, None]
    log_coefficient = np.log(2) + np.cumsum(np.log(1 - 0.5 / k), axis=0) - k * log_rho
    return (log_coefficient > np.log(EPSILON)).sum(axis=0)


def trigonometric_gauss(half_angle: Array, count: int) -> tuple[Array, Array]:
    """Angles and weights, shape (arcs, count), exact to trigonometric degree count - 1.

    With sin(angle / 2) = x sin(half_angle / 2), these are Gauss rules in x. Their recurrence comes
    from the Stieltjes procedure on a Gauss-Legendre rule in the angle.
    """
    fine, fine_weights = gauss_jacobi(count + 24, 0)
    scale = np.sin(half_angle / 2)[:, None]
    x = np.sin(half_angle[:, None] * (fine - 0.5)) / scale
    jacobi = np.zeros((len(x), count, count))
    before, current, link = np.zeros_like(x), np.ones_like(x), np.zeros((len(x), 1))
    for k in range(1, count):
        following = x * current - link * before
        link = np.sqrt(np.vecdot(following**2, fine_weights))[:, None]
        before, current = current, following / link
        jacobi[:, k, k - 1] = link[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    return 2 * np.arcsin(scale * nodes), 2 * half_angle[:, None] * vectors[:, 0] ** 2


def _sector_rules(mesh: TriangleMesh, radial: int, angular: int) -> Rule:
    """Build the rule of each triangle, as a stack.

    ``radial`` and ``angular`` set the orders of the two rules in each sector. The nodes have shape
    (triangles, 3, nodes), and the weights (triangles, nodes), in steradians.
    """
    total = mesh.corners.sum(axis=1)
    pole = np.tile(sphere.normalised(total), 3)[..., None]
    first, last = mesh.corners.reshape(3, -1), mesh.corners[:, [1, 2, 0]].reshape(3, -1)
    arc = np.maximum(sphere.angle_between(first, last), 1e-100)
    angles, angle_weights = trigonometric_gauss(arc / 2, angular)
    middle, tangent = sphere.normalised(first + last), sphere.normalised(last - first)
    rim = middle[..., None] * np.cos(angles) + tangent[..., None] * np.sin(angles)
    rim = rim - pole
    rim -= pole * sphere.dot(rim, pole)
    r, r_weights = gauss_jacobi(radial, 1)
    flat = rim[..., None] * r
    height = np.sqrt(1 - sphere.dot(flat, flat))
    # The determinant of the map from the circular sector to the elliptical one.
    stretch = np.tile(mesh.measure / sphere.norm(total), 3) / np.sin(arc)
    weights = (stretch[:, None] * angle_weights)[..., None] * r_weights / height
    nodes = (flat + pole[..., None] * height).reshape(3, 3, len(mesh), -1).transpose(2, 0, 1, 3)
    weights = weights.reshape(3, len(mesh), -1).swapaxes(0, 1)
    return Rule(nodes.reshape(len(mesh), 3, -1), weights.reshape(len(mesh), -1))


class SectorBase(GaussBase):
    """The base rule of elliptical sectors, exact to degree n + 2m in the plane; see `extra_degree`.

    That choice bounds the error by a polynomial's size on the whole sphere. Where a small region
    needs more to keep the accuracy promise, the order of the Gauss rule is the floor.
    """

    def __init__(
        self, mesh: TriangleMesh, degree: int | Array, scattered: Array | bool = False
    ) -> None:
        super().__init__(mesh, degree, scattered)
        corners = self.mesh.corners
        pole = sphere.normalised(corners.sum(axis=1))[:, None]
        largest = np.sin(sphere.angle_between(corners, pole).max(axis=0)) ** 2
        planar_degree = self.degrees + 2 * extra_degree(largest)
        self.orders = np.maximum([planar_degree // 2 + 1, planar_degree + 1], self.orders[0])

    @cached_property
    def counts(self) -> Array:
        return 3 * self.orders[0] * self.orders[1]

    def on(self, triangles: Array | slice) -> Rule:
        mesh, orders = self.mesh[triangles], self.orders[:, triangles]
        kinds, kind = np.unique(orders, axis=1, return_inverse=True)
        pieces = []
        for number, pair in enumerate(kinds.T):
            same = np.flatnonzero(kind.ravel() == number)
            pieces.append((same, Rules.unstacked(_sector_rules(mesh[same], *pair))))
        return Rules.merged(pieces, len(mesh)).joined
