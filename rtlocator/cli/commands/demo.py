"""`rtlocator demo`: the whole product at work, with nothing to set up."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rtlocator.simulation.scenario import Fault

SERVE_HTTP = "127.0.0.1:9464"


def register(app: typer.Typer) -> None:
    app.command("demo")(demo)


def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Keep running, with a fault every few seconds.")] = False,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help=f"Where the page is served; with --serve, {SERVE_HTTP}.")
    ] = None,
) -> None:
    """Start the service, stream a simulated fault into it from both ends, then fault a grid, and show the reports."""
    import logging

    from rtlocator.service.logs import logging_to_stderr
    from rtlocator.service.process import exit_now, run_until_signalled, tune_for_streaming

    tune_for_streaming()
    print("Starting the service. The first start compiles its kernels, which can take a minute.", flush=True)

    def on_ready(address: str) -> None:
        print("Streaming 4000 samples a second from both ends of a 100 km, 400 kV line, over ZeroMQ.", flush=True)
        if serve:
            print(f"The page is at http://{address}/ and Ctrl-C ends the demo.", flush=True)

    def on_report(report: dict[str, Any], fault: "Fault", delay_s: float) -> None:
        if report["stage"] == "final" or not serve:
            print(_summary(report, fault, delay_s), flush=True)
        if report["stage"] == "final" and not serve:
            from rtlocator.cli.report_table import print_report

            print()
            print_report(report)
            print("Now four substations of a seven-bus grid drop their records. Their clocks differ by seconds.")

    def on_incident(report: dict[str, Any]) -> None:
        from rtlocator.cli.report_table import print_report
        from rtlocator.simulation.grid.demo import GRID_FAULT as FAULT

        found = f"{report['fault_type']} on {report['line']} at {report['distance_km']:.2f} km"
        truth = f"{FAULT.fault_type} at {FAULT.distance_km:.2f} km of {FAULT.line}, which nothing measures"
        print(f"  grid report: {found} (simulated: {truth})", flush=True)
        if not serve:
            print()
            print_report(report)

    async def show() -> None:
        from rtlocator.simulation.demo import run_demo

        address = http or (SERVE_HTTP if serve else None)
        await run_demo(address, endless=serve, on_ready=on_ready, on_report=on_report, on_incident=on_incident)

    with logging_to_stderr(level=logging.ERROR):
        run_until_signalled(show)
    exit_now()


def _summary(report: dict[str, Any], fault: "Fault", delay_s: float) -> str:
    found = report["verdict"]
    if report["distance_km"] is not None:
        found = f"{report['fault_type'] or 'a fault'} at {report['distance_km']:.2f} km"
    truth = f"{fault.fault_type} at {fault.distance_km:.2f} km"
    return f"{report['stage']:>6} report after {1e3 * delay_s:4.0f} ms: {found} (simulated: {truth})"
