"""What every rover gets alike: the map as VTEC messages, the Klobuchar set, and the ephemerides."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gnssd.config.caster_settings import has_caster
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.ssr import VtecModel
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.feature import Delivery, Feature
from gnssd.engine.outputs import NETWORK
from gnssd.estimate.vtec_fit import VtecFit, fit_vtec
from gnssd.export.frames import FrameFile
from gnssd.features.ionosphere_map import IonosphereMap, WithheldError, age_s, current_set
from gnssd.formats import refit_sets
from gnssd.formats.rtcm.vtec import IGS_NUMBER, VTEC_NUMBER, WORST_QUALITY_TECU, vtec_frame
from gnssd.pipeline.network_time import STEP_S
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page, add_withheld

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult

_EPHEMERIDES_S = 10
_PATIENCE_S = HOUR_S, 15 * MINUTE_S  # at the start, and later; by judgement


class _Message(NamedTuple):
    time: GpsTime
    fit: VtecFit
    frames: bytes


class Broadcasts(Feature):
    """Makes the messages. `vtec_frames`, `klobuchar_frame` and `ephemerides` are quick, for any thread."""

    folders = ("corrections",)
    estimators = ("tec",)
    needs = (IonosphereMap,)
    priority = 20

    def setup(self) -> None:
        self.ephemerides: tuple[Ephemeris, ...] = ()  # those now valid; in the daemon only
        self._chosen_at: GpsTime | None = None
        self._message: _Message | str = "no_tec"  # or why there is none
        self._messages, self._worst_misfit_tecu = 0, 0.0
        self._file = None
        if not self.context.live:
            self._file = self.outputs.open("corrections", lambda folder: FrameFile(folder / "vtec.rtcm3"))

    def vtec_frames(self) -> bytes:
        """The current map as 4076_201 and 1264; empty while withheld."""
        with suppress(WithheldError):
            return self._current().frames
        return b""

    def klobuchar_frame(self) -> bytes:
        """The current set as UBX-MGA-GPS-IONO; empty while withheld."""
        with suppress(WithheldError):
            return refit_sets.klobuchar_frame(current_set(self.context)[0].coefficients)
        return b""

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        self.choose_ephemerides(epoch.time)

    def choose_ephemerides(self, time: GpsTime) -> None:
        """Copies the valid ephemerides for other threads, since the store is for this one alone."""
        if self.context.live and not (self._chosen_at and abs(time - self._chosen_at) < _EPHEMERIDES_S):
            self.ephemerides = tuple(self.context.products.ephemerides.valid_at(time))
            self._chosen_at = time

    def take_map(self, result: NetworkResult) -> None:
        config, time = self.context.config.corrections.vtec, result.field.time
        fit = fit_vtec(result.field, config.degree)
        if not (fit and fit.sigma_tecu <= WORST_QUALITY_TECU):
            self._message = "uncertain"
            return
        model = VtecModel(
            week_s=int(time.week_s),
            interval_s=STEP_S,
            layers=(fit.layer,),
            quality_tecu=fit.sigma_tecu,
            provider=config.provider_id,
            solution=config.solution_id,
        )
        frames = vtec_frame(model, IGS_NUMBER) + vtec_frame(model, VTEC_NUMBER)
        self._message = _Message(time, fit, frames)
        self._messages += 1
        self._worst_misfit_tecu = max(self._worst_misfit_tecu, fit.misfit_tecu)
        if self._file:
            self.outputs.write(partial(self._file.add, frames))

    def add_metrics(self, page: Page) -> None:
        page.add("vtec_messages_total", "Maps made into VTEC messages.", self._messages)
        try:
            fit = self._current().fit
        except WithheldError as withheld:
            add_withheld(page.labelled(station=""), withheld.product, withheld.reason)
            return
        page.add("vtec_misfit_tecu", "RMS of the message minus the map.", fit.misfit_tecu)
        page.add("vtec_quality_tecu", "The uncertainty that the message states.", fit.sigma_tecu)

    def network_deliveries(self) -> Iterator[Delivery]:
        if has_caster(self.context.config):
            can_tell = self.context.feature(IonosphereMap).is_serving()
            cause = "the map is too uncertain for a VTEC message" if can_tell else None
            yield Delivery(NETWORK, "no_vtec", "" if self.vtec_frames() else cause, _PATIENCE_S)

    def summary(self) -> Iterator[str]:
        if self._messages:
            worst_tecu = self._worst_misfit_tecu
            yield f"VTEC messages: {self._messages}, at most {worst_tecu:.2f} TECU RMS from the map"
        if withheld := self.context.maps_issued - self._messages:
            yield f"Maps too uncertain for a VTEC message: {withheld}"

    def _current(self) -> _Message:
        if isinstance(message := self._message, str):
            raise WithheldError("vtec", message)
        age_s(self.context, "vtec", message.time)
        return message
