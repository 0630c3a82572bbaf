"""What a kind of quantity declares."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from ...errors import InputError
from ...study.values import Label, RelativeTolerance, Tolerance
from ..kind import Kind, refusal

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces


class QuantityKind(Kind):
    """A `[[quantity]]` table.

    Attributes
    ----------
    needs
        What the model has to offer, such as "heads".
    is_number_of_model
        Whether it is one number that the model gives, and not the work of an analysis.
    is_whole_field
        Whether the model gives it at many points.
    is_probability
        Whether the model's values of it lie between 0 and 1, and are mostly one of the two.
    """

    name: Label = ""
    tolerance: Tolerance | None = None
    relative_tolerance: RelativeTolerance | None = None

    needs: ClassVar[tuple[str, ...]]
    is_number_of_model: ClassVar[bool] = True
    is_whole_field: ClassVar[bool] = False
    is_probability: ClassVar[bool] = False

    @property
    def is_smooth(self) -> bool:
        """Whether it depends smoothly on the random inputs. If not, the error bar allows for kinks and jumps."""
        return True

    @property
    def label(self) -> str:
        """Its name in the result."""
        return self.name or self.written_name

    def check(self, model: Kind, quantities: Sequence["QuantityKind"]) -> None:
        """Apply the rules that hold on any model. `quantities` are all of the study's."""
        if self.tolerance is not None and self.relative_tolerance is not None:
            raise ValueError(f"{self.key}.relative_tolerance: give either this or tolerance, not both")
        for need in self.needs:
            model.require(need, f'{self.key}.kind: "{self.written_name}"')

    def check_on_box(self, box: "BoxSite") -> None:
        """Apply the rules about its place in a box. A mesh is read later, so `on_mesh` applies those for it."""

    def on_box(self, box: "BoxSite") -> Any:
        """Return a `Quantity` of `models.box.quantities`."""
        raise self._not_built_for("darcy")

    def on_mesh(self, mesh: "MeshSite") -> Any:
        """Return a `MeshQuantity` of `models.mesh.quantities`."""
        raise self._not_built_for("mesh")

    def on_site(self, site: "SitePlaces") -> Any:
        """Return a `SiteQuantity` of `models.site.quantities`. A whole field returns its `Probes` and that."""
        raise self._not_built_for("site")

    def describe(self) -> str:
        """Return where it is read, for `miqmc check`, which calls this after the quantity is built."""
        raise NotImplementedError

    def own_tolerance(self, common: float) -> float | None:
        """Return the tolerance that holds for it in place of the estimator's, which is `common`."""
        return self.tolerance or self.relative_tolerance

    def _not_built_for(self, model: str) -> InputError:
        return refusal(f'{self.key}.kind: "{self.written_name}"', f'model.kind = "{model}"', "this quantity")
