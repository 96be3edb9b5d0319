"""Kriging: one field for a whole frame from stations or polygons, with means and their errors.

The files follow each other in four layers.

1. One variogram. ``covariance`` defines it, ``readings`` holds the data, ``supports`` what they are
   means over, and ``system`` the equations. ``networks`` divides large ones, and ``predictor``
   solves them at every step.
2. Fitting it. ``likelihood`` and ``estimation`` choose what the user leaves open, ``roughness``
   scales the errors locally, and ``component`` joins these.
3. The whole model. ``series`` splits off a lasting field, ``transforms`` keeps a field positive,
   and ``random_field`` sums the parts. ``building`` makes a ``model``, with ``covariates`` and
   ``checks``. ``polygons`` makes one from polygons, and ``periods`` of monthly or yearly means.
4. Regions. ``nodes`` discretises them, ``blocks`` kriges them, and ``means`` gathers the
   components.

``result`` is the public class, and ``files`` saves it. Points are unit vectors.

The data
    Stations with the same coordinates and covariates share a *place*. *Repeats* are several
    readings of one place at one step, and a *huddle* is a set of nearly coincident stations. A
    *gap* is a site with no value at a step, and a place's *record* is the steps at which it has
    one. A *network* is the stations of steps that share most of them. An *exact* one is solved in
    one matrix. A larger one is covered by overlapping *subnets*, each solved by itself, whose
    results are blended; a subnet's *share* is its weight in that blend. The *judging* sites are
    those that the variogram is fitted to: all, or a thinned subset where they lie in lines or
    clusters. A source is a site with many nodes.

The model
    The *trend* is a constant, any covariates or *drifts* such as height, and perhaps a *plane*,
    which is linear in position. The *sill* is the variance of the field about it, and the *nugget*
    is that of the noise over the sill. The *range* is the distance scale of the correlation ρ, and
    in *stretched* coordinates ρ depends on the plain distance r. *Local factors* scale variances
    up where the field is rough, and down where it is smooth. A series may be split into a *lasting
    field*, the steady pattern of the stations' *levels*, and each step's *departures* from it. A
    step's *loading* β is the multiple of the levels that it shows: 1 on average, 0 on a dry day.
    Each of the two is a *component* with its own variogram; data that are not split have one.

The equations
    With K the covariance of the data y and F the *terms* of the trend, the *precision* is
    P = K⁻¹ - K⁻¹F (FᵀK⁻¹F)⁻¹ FᵀK⁻¹. The *duals* are P y: the field at a point is its correlations
    with the stations times the duals, plus the trend. A *target* is a point or a region that is
    estimated, as Σ λ y with the kriging weights λ. The *deviance* is minus twice a log likelihood,
    so lower is better.
"""
