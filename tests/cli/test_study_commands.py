import json
from pathlib import Path


def test_sweep_and_its_plot(cli):
    Path("spec.toml").write_text(cli("init").out)
    arguments = [
        "sweep",
        "spec.toml",
        "--over",
        "sampler.beta=0.5:1.5:0.5",
        "--over",
        "model.size=3,4",
        "--out",
        "out",
    ]
    assert json.loads(cli(*arguments, "--dry-run", "--json").out)["points"] == 6
    assert not Path("out").exists()
    assert "6 computed" in cli(*arguments).out
    assert cli("plot", "out").out.split() == ["out/sweep.png"]
    failed = cli(*arguments, "--over", "protocol.tau=0.5,9", "--workers", "1")
    assert (failed.status, "6 failed" in failed.out) == (1, True)


def test_a_dry_run_estimates_and_writes_nothing(cli):
    def cost(sites, jumps):
        settings = "--set", f"model.size={sites}", "--set", f"protocol.jumps={jumps}"
        return json.loads(cli("run", *settings, "--dry-run", "--json", "--out", "out").out)

    # Random jumps make every site differ. With averaged ones, a short chain stands for the rest.
    small, large, uniform = cost(1000, "random"), cost(10_000, "random"), cost(10_000, "average")
    assert 9 < large["seconds"] / small["seconds"] < 11
    assert uniform["seconds"] < large["seconds"] / 3
    assert large["memory_bytes"] > 10_000 * 4 * 32**2 * 8
    assert not Path("out").exists()


def test_resume_needs_no_spec(cli):
    cli("run", "--set", "model.size=3", "--set", "protocol.steps=2", "--out", "out")
    result = json.loads(
        cli("run", "--out", "out", "--resume", "--set", "protocol.steps=5", "--json").out
    )
    assert (result["spec"]["model"]["size"], result["history"]["step"][-1]) == ([3], 5)
