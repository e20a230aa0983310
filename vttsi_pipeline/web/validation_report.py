"""The validation report: one HTML page that needs nothing else to open."""

import base64
from collections.abc import Mapping

import jinja2

from vttsi_pipeline.evaluation.results import Validation
from vttsi_pipeline.evaluation.verdict import omega_advice
from vttsi_pipeline.evaluation.wording import title
from vttsi_pipeline.web import validation_figures, validation_tables
from vttsi_pipeline.web.model_figures import Drawing, to_png


def render_report(result: Validation, project_name: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vttsi_pipeline.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"named": title, "pictures": _pictures, "whole": "{:,.0f}".format}
    return environment.get_template("validation_report.html").render(
        result=result,
        project_name=project_name,
        tables=validation_tables,
        figures=validation_figures,
        omega_advice=omega_advice,
    )


def _pictures(drawings: Mapping[str, Drawing]) -> dict[str, str]:
    return {caption: base64.b64encode(to_png(drawing)).decode() for caption, drawing in drawings.items()}
