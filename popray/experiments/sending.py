"""A design as a file, in which `popray submit` hands it to another machine."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from popray.experiments.design import Design, Run, Setting
from popray.io.folders.uris import Place, locate

Send = Callable[[Place], str]  # gives what the other machine must call that folder


def design_text(
    design: Design, send_instance: Send, send_start: Send, held: Iterable[Mapping[str, Any]]
) -> str:
    """`held` are the labels of the finished runs that stay on this machine."""
    instances = {
        name: {"place": send_instance(given), "source": str(given)}
        if isinstance(given, Place)
        else {"recipe": given}
        for name, given in design.instances.items()
    }
    settings = {
        name: {
            **setting.changes(),
            "start": send_start(setting.start) if isinstance(setting.start, Place) else setting.start,
            "seeds": setting.seeds,
            "instances": setting.instances,
        }
        for name, setting in design.settings.items()
    }
    common = {"seeds": design.seeds, "marks": design.marks}
    return json.dumps({"instances": instances, "settings": settings, **common, "held": list(held)})


def read_sent_design(path: Path) -> Design:
    sent = json.loads(path.read_bytes())
    instances = sent["instances"].items()
    return Design(
        {name: locate(given["place"]) if "place" in given else given["recipe"] for name, given in instances},
        {name: Setting.of(values) for name, values in sent["settings"].items()},
        tuple(sent["seeds"]),
        sent["marks"] and tuple(sent["marks"]),
        sources={name: given["source"] for name, given in instances if "source" in given},
        elsewhere={Run(*(label[name] for name in Run._fields)): label for label in sent["held"]},
    )
