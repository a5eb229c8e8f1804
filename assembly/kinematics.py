"""What the unknowns on a mesh stand for: plane or solid flow, flow about an axis, or along a duct.

About an axis, with r the distance from it and ρ = 2π r, the element's unknown is w = ρ u. Then
div w = 0 in the plane sense, and only the strain and the weight of the integrals change:

    θ = (G(w) - û) / ρ - w ⊗ e_r / (ρ r),        θ_hoop = w_r / (ρ r).

A third component of the velocity has a scalar unknown s: the speed along a duct, or the angular
velocity. With the arm a = 1 or r, the velocity is a s, and it shears the fluid by a ∇s / 2 on both
sides of the tensor's diagonal. The strain lists those as a ∇s / √2, which has the same norm.

On a long, thin cell the element has a motion that strains almost nothing, although w* shears
strongly in it: its energy falls like the fourth power of the aspect ratio. On meshes with such
cells the strain has further entries, which are small multiples of ∇w* - G. They vanish
for any velocity of degree k + 1, and hold that motion.
"""

from dataclasses import dataclass

import numpy as np

from vpcore.arrays import Floats


@dataclass(frozen=True)
class Kinematics:
    """The kind of flow, and which of its components are solved for."""

    dim: int
    radial: int | None = None  # in axisymmetric flow, the coordinate that leads away from the axis
    duct: bool = False
    plane: bool = True  # whether to solve for the flow within the mesh's own dimensions
    third: bool = False  # whether to solve for the swirl, or for the speed along the duct
    further: int = 0  # how many further entries the strain has, for long cells
    gap: float = 0.0  # a point this near the axis is on it

    @property
    def round(self) -> bool:
        """Whether the mesh turns about an axis."""
        return self.radial is not None

    @property
    def components(self) -> int:
        """How many components the data and the fields have."""
        return 3 if self.round or self.duct else self.dim

    @property
    def solved(self) -> slice:
        """Which of those components are solved for."""
        return slice(0 if self.plane else self.dim, 3 if self.third else self.dim)

    @property
    def count(self) -> int:
        """How many components are solved for."""
        return self.solved.stop - self.solved.start

    @property
    def strain_basis(self) -> Floats:
        """(entries, components, components): the orthonormal tensors that a strain's list means."""
        units = np.eye(self.components**2).reshape((self.components,) * 4)
        plane = [units[pair] for pair in np.ndindex(self.dim, self.dim)] if self.plane else []
        hoop = [units[2, 2]] if self.plane and self.round else []
        shear = [(units[2, j] + units[j, 2]) / 2**0.5 for j in (0, 1)] if self.third else []
        further = [np.zeros_like(units[0, 0])] * self.further
        return np.array(plane + hoop + further + shear)

    def arm(self, points: Floats) -> Floats:
        """(...,) at points (..., d): the distance from the axis, or 1 where there is none."""
        if self.radial is None:
            return np.ones(points.shape[:-1])
        radii = np.abs(points[..., self.radial])
        return np.where(radii > self.gap, radii, 0)

    def weight(self, points: Floats) -> Floats:
        """(...,) the weight ρ of all integrals: the length of the circle, or 1."""
        return self.arm(points) * (2 * np.pi if self.round else 1)

    def per_unknown(self, points: Floats) -> Floats:
        """(..., components): the velocity that a unit of each unknown gives, and 0 on the axis."""
        weight = self.weight(points)
        plane = np.divide(1, weight, out=np.zeros_like(weight), where=weight > 0)
        return np.stack([plane] * self.dim + [self.arm(points)] * (self.components - self.dim), -1)

    def frames(self, frames: Floats) -> Floats:
        """Facets' frames (n, d, d) with the third direction added, where there is one."""
        out = np.tile(np.eye(self.components), (len(frames), 1, 1))
        out[:, : self.dim, : self.dim] = frames
        return out
