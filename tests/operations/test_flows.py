"""The flows, against a real Prefect server."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack

import httpx
import pandas as pd
import pytest
from web import serving

import gradua
from support import free_port, running, wait_until


@pytest.fixture
def api(prefect_api):
    def find(kind, **filters):
        return httpx.post(f"{prefect_api}/{kind}/filter", json=filters, timeout=60).json()

    return find


def run_of(project, version):
    [(run,)] = project.sql(f"select flow_run_id from history.versions where version = {version}")
    return {"id": {"any_": [run]}}


def test_a_build_is_a_flow_run_with_named_tasks_logs_and_a_summary(project, api):
    built = gradua.build(project.study, project.path)
    assert (built.version, built.new, built.current) == (1, True, True)
    run = run_of(project, 1)

    names = {"compare-fingerprint", "sources.deaths", "rates.mortality", "check-tables", "publish"}
    wait_until(lambda: {task["name"] for task in api("task_runs", flow_runs=run)} == names)
    logs = {"flow_run_id": run["id"]}
    wait_until(lambda: any("Read 42 rows" in log["message"] for log in api("logs", logs=logs)))
    [artifact] = api("artifacts", flow_runs=run)
    assert "gompertz" in artifact["data"]
    assert not gradua.build(project.study, project.path).new


def test_hold_promote_and_verify_from_the_command_line(project, api):
    held = project.run("build", "small.toml", "--hold")
    assert (held.status, "as held" in held.out) == (3, True)
    [run] = api("flow_runs", flow_runs=run_of(project, 1))
    assert (run["state_type"], "sign-off" in run["state"]["message"]) == ("FAILED", True)
    assert project.run("build", "small.toml").status == 3

    assert project.run("promote", "small", 1, "--reason", "Signed").status == 0
    assert project.run("build", "small.toml").status == 0
    assert project.run("verify", "small").status == 0
    project.tamper("update history.rates set q = q / 2 where age = 61")
    tampered = project.run("verify", "small")
    assert (tampered.status, "NOT verified" in tampered.out) == (3, True)


def test_a_passing_fault_is_retried_and_bad_input_is_not(project, api):
    from gradua.flows.build import build_studies

    text = project.study.read_text()
    with serving(project.data, [503, 503, 503]) as url:
        project.study.write_text(text.replace("deaths.csv", url))
        assert gradua.build(project.study, project.path).new
    reads = {"name": {"any_": ["sources.deaths"]}}
    wait_until(
        lambda: (
            api("task_runs", flow_runs=run_of(project, 1), task_runs=reads)[0]["run_count"] == 2
        ),
        ignoring=IndexError,
    )

    with serving(project.data, [404] * 3) as url:  # A retry would get the file.
        project.study.write_text(text.replace("deaths.csv", url))
        state = build_studies(str(project.study), str(project.path), return_state=True)
    assert (state.is_failed(), "answered 404" in state.message) == (True, True)


def find_events(prefect_api, name):
    wanted = {"filter": {"event": {"name": [name]}}}
    return httpx.post(f"{prefect_api}/events/filter", json=wanted, timeout=60).json()["events"]


def test_a_failed_read_shows_in_the_run_history_and_as_an_event(project, prefect_api, api):
    project.data.write_text("sex,age,exposure,deaths\nmale,60,-5,1\n")
    study = project.study.rename(project.folder / "unreadable.toml")

    with pytest.raises(gradua.InputError, match=r"deaths\.csv"):
        gradua.build(study, project.path)

    run = {"name": {"any_": ["unreadable"]}}
    failed = {"state": {"type": {"any_": ["FAILED"]}}}
    [read] = wait_until(lambda: api("task_runs", flow_runs=run, task_runs=failed))
    assert (read["name"], read["run_count"]) == ("sources.deaths", 1)
    wait_until(
        lambda: any(
            event["payload"]["study"] == "unreadable" and "deaths.csv" in event["payload"]["reason"]
            for event in find_events(prefect_api, "gradua.build.failed")
        )
    )


@pytest.mark.parametrize("fault", [("deaths.csv", "absent.csv"), ("gompertz", "gompert")])
def test_a_bad_study_or_a_missing_input_ends_before_prefect_starts(project, monkeypatch, fault):
    from gradua.flows import launch

    monkeypatch.setattr(launch, "_run_flow", lambda *given: pytest.fail("Prefect was started"))
    project.study.write_text(project.study.read_text().replace(*fault))
    with pytest.raises(gradua.InputError, match=fault[1]):
        gradua.build(project.study, project.path)


def test_a_refused_summary_does_not_fail_a_published_build(project, api, monkeypatch):
    from gradua.flows import notices

    def refuse(*given, **named):
        httpx.Response(413, request=httpx.Request("POST", "http://127.0.0.1")).raise_for_status()

    monkeypatch.setattr(notices, "create_markdown_artifact", refuse)
    result = project.run("build", "small.toml")
    assert (result.status, "Published" in result.out, "summary" in result.err) == (0, True, True)


def test_a_folder_is_built_in_order_and_one_failure_stops_only_its_followers(project, api):
    follower = '[sources.s]\npublished = "{}"\n[rates.r]\nsource = "s"\nq = "q"'
    (project.folder / "a.toml").write_text(follower.format("small.mortality"))
    (project.folder / "b.toml").write_text(follower.format("broken.r"))
    (project.folder / "broken.toml").write_text("[rates.r]\nq = 2\nages = 1")

    (project.folder / "misspelt.toml").write_text("[rate.r]\nq = 1")

    result = project.run("build", ".")

    assert (result.status, "follows 'broken'" in result.err) == (2, True)
    assert "Did you mean 'rates'" in result.err
    assert result.out.index("a: rates.r") < result.out.index("Published small version 1")
    assert project.sql("select study from versions order by 1") == [("a",), ("small",)]


def test_a_held_study_fails_the_run_and_its_followers_use_its_current_version(project, api):
    from gradua.flows.build import build_studies

    project.build()
    project.build(force=True, hold=True)
    follower = '[sources.s]\npublished = "small.mortality"\n[rates.r]\nsource = "s"\nq = "q"'
    (project.folder / "a.toml").write_text(follower)

    state = build_studies(str(project.folder), str(project.path), return_state=True)

    assert (state.is_failed(), "version 2 is held" in state.message) == (True, True)
    assert project.sql("select study, parent_version from lineage") == [("a", 1)]


def test_a_schedule_builds_changes_only_and_shows_a_held_version_as_failed(
    project, prefect_api, api
):
    project.add("max_change = 0.1")
    project.build()
    project.write_data(extra_deaths=1)
    arguments = ["-m", "gradua.cli", "schedule", project.study, "--cron", "* * * * * */5"]
    ours = {"deployments": {"name": {"any_": ["small"]}}, "sort": "START_TIME_ASC"}

    def finished(state):
        return api("flow_runs", flow_runs={"state": {"type": {"any_": [state]}}}, **ours)

    with running(*arguments, log=project.folder / "schedule.log") as schedule:
        wait_until(lambda: len(finished("COMPLETED")) >= 2)
        assert project.sql("select max(version) from history.versions") == [(2,)]
        assert all(run["auto_scheduled"] for run in finished("COMPLETED"))
        project.write_data(extra_deaths=400)
        failed = wait_until(lambda: finished("FAILED"))
        [held] = wait_until(
            lambda: [
                event
                for event in find_events(prefect_api, "gradua.build.held")
                if event["payload"]["version"] == 3
            ][:1]
        )
        schedule.terminate()
        schedule.wait(120)

    [deployment] = api("deployments", deployments=ours["deployments"])
    assert not deployment["paused"]  # Another process may still be serving it.
    assert all(each["active"] for each in deployment["schedules"])
    assert "The next builds are at" in (project.folder / "schedule.log").read_text()
    assert "largest move in q" in held["payload"]["reason"]
    assert "version 3 is held" in failed[0]["state"]["message"]
    assert "largest move in q" in failed[0]["state"]["message"]
    assert project.sql("select version from versions") == [(2,)]


def test_a_schedule_knows_its_next_times_and_refuses_one_that_never_fires():
    from gradua.flows.schedule import list_next_times

    times = list_next_times("0 6 29 2 *", "Europe/Madrid")
    assert [(time.month, time.day, time.hour) for time in times] == [(2, 29, 6)] * 3
    with pytest.raises(gradua.InputError, match="never fires"):
        list_next_times("0 6 30 2 *", "UTC")


def test_a_schedule_never_takes_over_a_namesakes_deployment(project, api):
    from gradua.flows.build import build_studies
    from gradua.flows.schedule import _choose_deployment_name

    first = {"path": "/life/studies", "warehouse": "/life/gradua.duckdb"}
    build_studies.to_deployment(_choose_deployment_name(first), parameters=first).apply()

    assert _choose_deployment_name(first) == "studies"
    assert _choose_deployment_name(first | {"path": "/health/studies"}).startswith("studies-")


def assert_same_as_serial(project, built):
    serial = gradua.check(project.study, project.path)
    for table in serial:
        pd.testing.assert_frame_equal(built.tables[table], serial[table], rtol=1e-10, atol=0)


def test_local_workers_give_the_serial_results_and_report_only_to_the_server(project, api, capfd):
    project.write_data(groups=[f"group{number}" for number in range(9)])
    project.add("[rates.loaded]\nmu = \"mortality / mortality(sex='group0')\"")
    assert_same_as_serial(project, gradua.build(project.study, project.path, workers=2))

    assert "Task run" not in capfd.readouterr().err
    batches = {f"rates.loaded ({number} of 9)" for number in range(1, 10)}
    filters = {
        "flow_runs": run_of(project, 1),
        "task_runs": {"state": {"name": {"any_": ["Completed"]}}},
    }
    wait_until(lambda: {task["name"] for task in api("task_runs", **filters)} >= batches)


def test_a_dask_cluster_needs_no_input_file(project, api, tmp_path_factory, monkeypatch):
    """The study's path is relative to a folder that the workers are not in."""
    project.write_data(groups=[f"group{number}" for number in range(9)])
    elsewhere, port = tmp_path_factory.mktemp("cluster"), free_port()
    address, private = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    private += ["--dashboard-address", "127.0.0.1:0"]
    monkeypatch.chdir(project.folder)
    with ExitStack() as stack:
        scheduler = ["-m", "distributed.cli.dask_scheduler", "--port", port, *private]
        stack.enter_context(running(*scheduler, log=elsewhere / "scheduler.log"))
        for number in range(2):
            worker = ["-m", "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", 1]
            stack.enter_context(running(*worker, *private, log=elsewhere / f"{number}.log"))
        from distributed import Client

        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        built = gradua.build("small.toml", dask=address)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sorted(count > 0 for count in done.values()) == [True, True]
    assert_same_as_serial(project, built)


def without_server(project, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "DO_NOT"))}
    environment |= {"PREFECT_HOME": str(project.folder / "prefect")} | settings
    return {"env": environment, "cwd": project.folder, "capture_output": True, "text": True}


BUILD = [sys.executable, "-m", "gradua.cli", "build", "small.toml", "--format", "json"]


def test_a_temporary_server_is_quiet_whatever_the_proxy_and_prefects_defaults(project):
    settings = {
        "http_proxy": f"http://127.0.0.1:{free_port()}",  # Nothing listens there.
        "PREFECT_FLOWS_DEFAULT_RETRIES": "1",
        "PREFECT_TASKS_DEFAULT_RETRIES": "1",
    }
    result = subprocess.run([*BUILD, "--hold", "--force"], **without_server(project, **settings))

    assert result.returncode == 3, result.stderr
    assert "Stored small version 1" in json.loads(result.stdout)[-1]["text"][0]
    assert project.sql("select version from history.versions") == [(1,)]
    assert all(line.endswith(" ...") for line in result.stderr.splitlines()), result.stderr


def test_a_server_that_does_not_answer_gets_a_message(project):
    url = f"http://127.0.0.1:{free_port()}/api"
    result = subprocess.run(BUILD, **without_server(project, PREFECT_API_URL=url))
    assert (result.returncode, "does not answer" in result.stderr) == (2, True), result.stderr
    assert not project.path.exists()


def test_telemetry_is_off_unless_the_user_has_set_it(project):
    names = ("DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED")
    code = f"import os, gradua.flows; print(*map(os.getenv, {names}))"
    for settings, expected in [({}, "1 false"), ({"DO_NOT_TRACK": "0"}, "0 false")]:
        result = subprocess.run([sys.executable, "-c", code], **without_server(project, **settings))
        assert result.stdout.strip() == expected


def test_ctrl_c_inside_duckdb_is_an_interruption(project, request):
    # A test run that is started in the background ignores Ctrl-C, and the query would never end.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    project.build()
    ctrl_c = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    ctrl_c.start()
    result = project.run("sql", "select sum(hash(i)) from range(1000000000000) t(i)")
    assert (result.status, "fault" in result.err) == (130, False)
