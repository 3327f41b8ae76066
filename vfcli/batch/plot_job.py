"""Drawing one input."""

from dataclasses import dataclass

from vfcli.batch.job import Outcome, Watcher
from vfcli.batch.pair_job import PairJob
from vfcli.checks.spec import Mask
from vfcli.options import TIME_VIEWS, PlotOptions
from vfcli.support.text import file_name


@dataclass(frozen=True, kw_only=True)
class PlotJob(PairJob):
    picture: str
    drawing: PlotOptions
    masks: tuple[Mask, ...] = ()

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.data.paths import warn_of_pairs
        from vfcli.data.samples import Samples
        from vfcli.models.channel import samples_for_paths
        from vfcli.models.sampled import SampledResponse
        from vfcli.reporting.pictures.drawing import write_figure
        from vfcli.reporting.plots import subject_figure

        if running := self.bench(source := self.source(self.path, watcher.reading)):
            subject, against = running[0].sweep(running[0].frame.f), running[1]
        else:
            subject, against = self.subjects(source)
        data = [each for each in (subject, against) if isinstance(each, Samples)]
        if not data:
            self.refuse_selection(source.name, "drawn", "fmin", "fmax", "paths")
        names = [file_name(path) for path in (source.name, self.against) if path]
        if self.masks:
            from vfcli.reporting.plots import spec_figure

            figure = spec_figure(subject, self.masks, self.drawing, source.name, names[0])
        else:
            figure = subject_figure(subject, against, names, self.selection, self.drawing, " against ".join(names))
        write_figure(figure, self.picture)
        timed = bool(set(self.drawing.view) & set(TIME_VIEWS))
        warnings = [told for each in data for told in (SampledResponse.of(each) if timed else each).warnings]
        if self.drawing.pairs:
            warnings += warn_of_pairs(samples_for_paths(subject, self.drawing.paths), self.drawing.pairs)
        return Outcome(0, {"file": self.path, "warnings": warnings})
