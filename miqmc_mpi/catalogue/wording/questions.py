"""The question that each quantity answers."""

from ..analyses.capture_zone import CaptureZone
from ..analyses.probability import Probability
from ..analyses.whole_field import WholeField
from ..models.base import ModelKind
from ..quantities.base import QuantityKind
from ..quantities.breakthrough_time import BreakthroughTime
from ..quantities.capture import Capture, ToADestination
from ..quantities.darcy_velocity import DarcyVelocity
from ..quantities.head import Head
from ..quantities.mean_head import MeanHead
from ..quantities.outflow import Outflow
from .phrases import number, place, words_of


def is_a_chance(quantity: QuantityKind) -> bool:
    """Return whether its mean is a probability."""
    return quantity.is_probability or isinstance(quantity, Probability)


def _destination(quantity: ToADestination) -> str:
    end = f"the well “{quantity.well}”" if quantity.well else f"“{quantity.boundary}”"
    return end + (f" within a time of {number(quantity.within)}" if quantity.within else "")


def question(quantity: QuantityKind, model: ModelKind) -> str:
    """Return it as one sentence. A kind that has none of its own is asked for by its name."""
    words = words_of(model)
    at = place(point) if (point := getattr(quantity, "at", None)) else "the centre"
    match quantity:
        case CaptureZone():
            return f"From which land does water reach {_destination(quantity)}?"
        case Capture():
            return f"How likely is it that water from {place(quantity.start or ())} reaches {_destination(quantity)}?"
        case Probability():
            side = "below" if quantity.above is None else "above"
            return f"How likely is it that “{quantity.of}” is {side} {number(quantity.threshold)}?"
        case BreakthroughTime():
            start = f" from {place(quantity.start)}" if quantity.start else ""
            end = "to reach a well or " if model.study.well else ""
            return f"How long does a particle{start} take {end}to leave the {words.domain}?"
        case Head():
            return f"What is the {words.solution} at {at}?"
        case MeanHead():
            part = f"“{quantity.region}”" if quantity.region else f"the whole {words.domain}"
            part = (
                "the box from {} to {}".format(*map(place, zip(*quantity.box, strict=True)))
                if quantity.box
                else part
            )
            return f"What is the average {words.solution} over {part}?"
        case Outflow():
            return f"How much {words.flow} flows out through “{quantity.boundary or 'east'}”?"
        case DarcyVelocity():
            what = "size" if quantity.component == "magnitude" else f"{quantity.component} component"
            return f"What is the {what} of the flow per area at {at}?"
        case WholeField():
            return f"What is the {words.solution} all over the {words.domain}?"
    return f"What value of “{quantity.label}” is to be expected?"
