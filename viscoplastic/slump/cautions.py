"""What the computed slump leaves out, where that would matter."""

from dataclasses import dataclass

from viscoplastic.slump.inverse import Heap
from viscoplastic.slump.moulds import Trial

_MAX_TENSION_SHARE = 0.05  # of the yield stress
_LEAST_GRAINS = 5.0  # in the heap's height


@dataclass(frozen=True)
class Material:
    """What is known of a sample, beside its yield stress."""

    has_viscosity: bool
    grain_size: float
    surface_tension: float


def cautions(trial: Trial, material: Material, heap: Heap) -> list[str]:
    """A sentence for each effect that would change this heap."""
    if not heap.top_speed:
        return []
    notes = []
    # As the radius R grows by dR, the surface takes the work 2πR σ dR, and the plate ⅔ πR² τ dR.
    share = 6 * material.surface_tension / (heap.spread * heap.yield_stress)
    if share > _MAX_TENSION_SHARE:
        notes.append(
            f"a surface tension of {material.surface_tension:g} N/m can hold the sample back like "
            f"{share:.0%} more yield stress. Use a larger mould."
        )
    # A fluid whose creeping flow would outrun a fall through its slump overshoots its rest.
    overshoots = heap.top_speed**2 > trial.gravity * (trial.mould.height - heap.height)
    if overshoots and material.has_viscosity and not trial.inertia:
        notes.append(
            "inertia can carry this fluid further, unless the mould is lifted slowly. Add "
            "--inertia for a mould that is lifted at once."
        )
    if heap.height < _LEAST_GRAINS * material.grain_size:
        notes.append(
            f"grains of {1e3 * material.grain_size:g} mm are coarse for a heap "
            f"{1e3 * heap.height:.0f} mm high, which may then not flow as a fluid. If yours are "
            "finer, give --grain-size."
        )
    return notes
