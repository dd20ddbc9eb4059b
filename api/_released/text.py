"""`experiments.reporting.text`, whose functions took results as dicts."""

from collections.abc import Callable, Mapping

from furnace_gym.experiments.reporting import area, findings
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.results.records import AreaResults, Json, LogFacts, read_results

Results = Json


def setting(results: Json) -> str:
    return summary_of(read_results(results)).setting


def tables(results: Json, all_products: bool = False) -> list[Table]:
    return list(summary_of(read_results(results), all_products).tables)


def remarks(results: Json) -> list[str]:
    return list(summary_of(read_results(results)).remarks)


def comparison_text(results: Json) -> str:
    return str(summary_of(read_results(results)))


def finding(results: Json) -> str:
    return findings.finding(read_results(results))


def challenger(results: Json) -> str | None:
    return findings.challenger(read_results(results))


def floor_finding(results: Json) -> list[str]:
    return area.remarks_on_floor(AreaResults.from_json(results)) if "floor" in results else []


def policy_remarks(results: Json) -> list[str]:
    record = read_results(results)
    if isinstance(record, AreaResults):
        return area.remarks_on_policies(record)
    return [remark for label, each in record.policies.items() for remark in findings.remarks_on(label, each)]


def reading(read: Json, unit: str) -> list[str]:
    return area.describe_log(LogFacts.from_json(read), unit)


def is_sound(summary: Json) -> bool:
    return not (summary["runaway"] or summary["starved"])


def policy_table(results: Json, title: str, columns: Mapping[str, Callable[[Json], str]]) -> Table:
    rows = [
        [label if is_sound(each) else f"{label} (!)", *(cell(each) for cell in columns.values())]
        for label, each in results["policies"].items()
    ]
    return Table(title, ["policy", *columns], rows)
