"""All the settings. Their docstrings make the reference in docs/start/settings.md."""

import hashlib
import json
from dataclasses import asdict
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, ValidationInfo, field_validator

from obstream.config.background import BackgroundSettings
from obstream.config.background_checks import BackgroundCheckSettings, BiasSettings
from obstream.config.base import Delay, Period, Section, once_per_settings, written
from obstream.config.checks import AdjustmentSettings, CheckSettings
from obstream.config.cycle import CycleSettings
from obstream.config.dart import DartSettings
from obstream.config.feedback import AnalysisSettings, FeedbackSettings
from obstream.config.feeds import FeedSettings
from obstream.config.ioda import IodaSettings
from obstream.config.lists import BlacklistSettings, StationSettings
from obstream.config.motion_winds import MotionWindSettings
from obstream.config.ncep import NcepSettings
from obstream.config.observation_errors import ErrorSettings
from obstream.config.radiances import RadianceSettings
from obstream.config.retention import RetentionSettings
from obstream.config.retrievals import GnssSettings, OccultationSettings, SatemSettings
from obstream.config.scatterometer import ScatterometerSettings
from obstream.config.screening import (
    RedundancySettings,
    SelectionSettings,
    ThinningSettings,
    TrackSettings,
)
from obstream.config.service import (
    ClockSettings,
    DecoderSettings,
    EventSettings,
    JournalSettings,
    KafkaSettings,
    LogSettings,
    MonitoringSettings,
    ObservationSettings,
    WindowSettings,
)
from obstream.config.station_monitor import StationMonitorSettings
from obstream.config.usage import UsageSettings
from obstream.model.codes import GROUPS
from obstream.model.times import parse_ms

# What cannot change a product. Files count by their content, which the manifest has apart.
NOT_SHAPING: dict[str, Any] = {
    **dict.fromkeys(("kafka", "journal", "clock", "window", "decoder", "feeds"), True),
    **dict.fromkeys(("events", "observations", "monitoring", "log", "station_monitor"), True),
    "retention": True,
    "background": {"files", "wait", "timeout", "max_mb"},
    **{section: {"files"} for section in ("stations", "blacklist", "bias")},
}


# What only the cutoff applies, and so holds for all of a product's reports whenever they came.
_NOT_DECODING: dict[str, Any] = {
    **NOT_SHAPING,
    **dict.fromkeys(("duplicates", "tracks", "redundancy", "tendency_correction"), True),
    **dict.fromkeys(("background", "screening", "bias"), True),
    **dict.fromkeys(("cycle", "output", "ioda", "analysis", "feedback", "dart"), True),
    "thinning": {"groups", "aircraft"},
}


class InputSettings(Section):
    """How the times of incoming reports are read and limited."""

    max_future: Period = written("24h")
    """How far an observation may be dated after its receipt. It is also the limit on receipt times
    that lie ahead of the clock."""
    # Unix milliseconds. TOML's own date-time is as good as a text.
    reference_time: Annotated[int, BeforeValidator(lambda given: parse_ms(str(given)))] | None = (
        None
    )
    """A time such as `"2022-03-21T12:00Z"`, which gives month and year to text bulletins with no
    receipt time and no WMO file name."""


class HumiditySettings(Section):
    """The conversions between measures of humidity."""

    saturation: Literal["mixed", "water"] = "mixed"
    """What a derived relative humidity and its first guess refer to. `"mixed"` is ice below
    250.16 K, blending into water up to 273.16 K. A reported dew point or relative humidity is
    always over water."""


class TendencySettings(Section):
    """The correction of surface pressures by their reported tendency."""

    enabled: bool = False
    """Move surface pressures to the cycle's time."""
    max_tendency_pa: PositiveFloat = 1500
    """The greatest change in three hours along which a pressure is moved, in Pa."""
    ship_motion: bool = True
    """Allow for a ship's motion across the isobars."""
    turning_angle: float = Field(default=20.0, ge=0, le=90)
    """The angle between the surface wind and the geostrophic wind, in degrees."""
    geostrophic_ratio: PositiveFloat = 1.25
    """The geostrophic wind's speed divided by that of the surface wind."""
    air_density: PositiveFloat = 1.1
    """The density of the air in the geostrophic relation, in kg/m³."""


class DuplicateSettings(Section):
    """How copies of one observation are recognised."""

    placeholders: tuple[str, ...] = (
        *("SHIP", "MASKSTID", "MASKST", "BUOY", "MOBIL", "DROP", "RIGG", "PLAT", "TEST"),
        *("AIRCRAFT", "AIREP", "AMDAR", "ACARS", "PIREP", "UNKNOWN", "NIL", "NONE", "NOID"),
    )
    """The identities that many platforms share."""
    pixel_km: float = Field(default=5.0, ge=0, le=50)
    """Two copies of a satellite's pixel lie within this distance, in km."""
    pixel_time: Period = written("2s")
    """Two copies of a satellite's pixel lie within this time."""


class OutputSettings(Section):
    """The files of a product."""

    formats: tuple[str, ...] = Field(default=("cma", "feedback"), min_length=1)
    """The formats that each product is written in."""
    experiment: str = Field(default="obstream", pattern=r"^[ -~]{0,16}$")
    """The experiment's name in the CMA's first DDR, of up to 16 ASCII characters."""
    listing_lines: int = Field(default=1_000_000, ge=1)
    """The most lines in one listing."""
    plug_in_timeout: Delay = written("5m")
    """The time that a user's own format may take for one product."""


class Settings(Section):
    """All the settings, with one attribute for each table of the settings file."""

    cycle: CycleSettings = CycleSettings()
    input: InputSettings = InputSettings()
    ncep: NcepSettings = NcepSettings()
    humidity: HumiditySettings = HumiditySettings()
    tendency_correction: TendencySettings = TendencySettings()
    errors: ErrorSettings = ErrorSettings()
    duplicates: DuplicateSettings = DuplicateSettings()
    checks: CheckSettings = CheckSettings()
    adjustments: AdjustmentSettings = AdjustmentSettings()
    stations: StationSettings = StationSettings()
    blacklist: BlacklistSettings = BlacklistSettings()
    selection: SelectionSettings = SelectionSettings()
    usage: UsageSettings = UsageSettings()
    tracks: TrackSettings = TrackSettings()
    redundancy: RedundancySettings = RedundancySettings()
    radiances: RadianceSettings = RadianceSettings()
    thinning: ThinningSettings = ThinningSettings()
    motion_winds: MotionWindSettings = MotionWindSettings()
    satem: SatemSettings = SatemSettings()
    gnss: GnssSettings = GnssSettings()
    occultations: OccultationSettings = OccultationSettings()
    scatterometer: ScatterometerSettings = ScatterometerSettings()
    screening: BackgroundCheckSettings = BackgroundCheckSettings()
    bias: BiasSettings = BiasSettings()
    background: BackgroundSettings = BackgroundSettings()
    output: OutputSettings = OutputSettings()
    ioda: IodaSettings = IodaSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    feedback: FeedbackSettings = FeedbackSettings()
    dart: DartSettings = DartSettings()

    kafka: KafkaSettings = KafkaSettings()
    journal: JournalSettings = JournalSettings()
    clock: ClockSettings = ClockSettings()
    window: WindowSettings = WindowSettings()
    decoder: DecoderSettings = DecoderSettings()
    feeds: FeedSettings = FeedSettings()
    events: EventSettings = EventSettings()
    observations: ObservationSettings = ObservationSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    log: LogSettings = LogSettings()
    retention: RetentionSettings = RetentionSettings()
    station_monitor: StationMonitorSettings = StationMonitorSettings()

    @field_validator("thinning", "observations")
    @classmethod
    def _groups_known(
        cls, section: ThinningSettings | ObservationSettings, info: ValidationInfo
    ) -> ThinningSettings | ObservationSettings:
        known = [*GROUPS, *info.data.get("radiances", RadianceSettings()).sensors]
        if unknown := sorted(set(section.groups).difference(known)):
            raise ValueError(f"no group {unknown[0]!r}; there are {', '.join(known)}")
        return section

    @property
    def overdue_after_s(self) -> float:
        """Return the seconds after its cutoff at which a product is overdue."""
        usual = self.clock.grace + min(60, max(2, self.cycle.length / 4))
        return self.events.overdue_after or usual

    @once_per_settings
    def digest(self) -> str:
        """Return the SHA-256 of the settings that can change a product."""
        shaping = self.model_dump(mode="json", exclude=NOT_SHAPING)
        shaping["cycle"] = asdict(self.cycle.schedule)
        return hashlib.sha256(json.dumps(shaping, sort_keys=True).encode()).hexdigest()

    @once_per_settings
    def decoding_digest(self) -> str:
        """Return a short digest of the settings that can change a report as it is decoded."""
        shaping = self.model_dump(mode="json", exclude=_NOT_DECODING)
        return hashlib.sha256(json.dumps(shaping, sort_keys=True).encode()).hexdigest()[:16]
