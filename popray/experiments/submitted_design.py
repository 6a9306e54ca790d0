"""The JSON form of a design, in which `popray submit` sends it to the cluster."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from popray.experiments.design import Design, ExperimentSetting, RunKey
from popray.io.folders.uris import Location, parse_location
from popray.solving.recipe import Recipe

Upload = Callable[[Location], str]  # adds a folder to the upload, and returns its path on the cluster


def design_to_json(
    design: Design,
    upload_instance: Upload,
    upload_start: Upload,
    upload_recipe: Callable[[Recipe], str | None],
    labels: Iterable[Mapping[str, Any]],
) -> str:
    """`labels` describe the finished runs on this machine, which the cluster need not repeat."""

    def sent(given: Any) -> dict[str, Any]:
        if isinstance(given, Recipe):
            problem = [given.name, upload_recipe(given), given.best_known]
            return {"problem": problem, "source": str(given.file)}
        if isinstance(given, Location):
            return {"place": upload_instance(given), "source": str(given)}
        return {"recipe": given}

    instances = {name: sent(given) for name, given in design.instances.items()}
    settings = {
        name: {
            **setting.non_default_values(),
            "start": upload_start(setting.start) if isinstance(setting.start, Location) else setting.start,
            "seeds": setting.seeds,
            "instances": setting.instances,
        }
        for name, setting in design.settings.items()
    }
    common = {"seeds": design.seeds, "marks": design.marks}
    return json.dumps({"instances": instances, "settings": settings, **common, "held": list(labels)})


def read_submitted_design(path: Path) -> Design:
    sent = json.loads(path.read_bytes())
    instances = sent["instances"].items()
    return Design(
        {name: _received(given) for name, given in instances},
        {name: ExperimentSetting.of(values) for name, values in sent["settings"].items()},
        tuple(sent["seeds"]),
        sent["marks"] and tuple(sent["marks"]),
        sources={name: given["source"] for name, given in instances if "source" in given},
        finished_on_client={
            RunKey(*(label[name] for name in RunKey._fields)): label for label in sent["held"]
        },
    )


def _received(given: Mapping[str, Any]) -> Any:
    if "problem" in given:
        name, file, best_known = given["problem"]
        return Recipe(name, Path(file), best_known)
    return parse_location(given["place"]) if "place" in given else given["recipe"]
