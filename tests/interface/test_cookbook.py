"""Each job of examples/cookbook, run as its comment says, against SciPy."""

import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.fft
import scipy.io.wavfile
import scipy.signal

from tests.support.toolchains import ROOT, run_tool

COOKBOOK = ROOT / "examples" / "cookbook"


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def python_job(tmp_path, monkeypatch):
    def run(name, *inputs, results=1):
        paths = [str(tmp_path / f"{i}.npy") for i in range(len(inputs) + results)]
        for i, given in enumerate(inputs):
            if isinstance(given, np.ndarray):
                np.save(paths[i], given)
            else:
                paths[i] = str(given)
        monkeypatch.setattr(sys, "argv", [name, *paths])
        runpy.run_path(str(COOKBOOK / f"{name}.py"))
        return [np.load(path) for path in paths[len(inputs) :]]

    return run


@pytest.fixture
def c_job(cli, tmp_path):
    def built(name):
        for suffix in (".tp", ".c"):
            shutil.copy(COOKBOOK / f"{name}{suffix}", tmp_path)
        generate, build = re.findall(r" \*     (.*)", (COOKBOOK / f"{name}.c").read_text())
        cli(*generate.split()[1:])
        run_tool(*build.split(), "-Wall", "-Wextra", "-Werror")
        return lambda data: subprocess.run([tmp_path / "a.out"], input=data, capture_output=True)

    return built


def test_the_pages_formulas_are_valid(cli):
    formulas = (ROOT / "docs" / "cookbook.md").read_text("utf-8").split("```")[1::2]
    assert len(formulas) == len([*COOKBOOK.glob("*.tp")])
    for text in formulas:
        assert " x " in cli("check", "-e", text).out


@pytest.mark.full
def test_log_mel(python_job, random, tmp_path):
    samples = random.integers(-9000, 9000, 3300, np.int16)
    scipy.io.wavfile.write(tmp_path / "speech.wav", 16000, samples)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples / 32768, (240, 0)), 400)[::160]
    power = np.abs(scipy.fft.rfft(frames * scipy.signal.get_window("hann", 400))) ** 2
    corners = 700 * (10 ** (np.linspace(0, 2595 * np.log10(1 + 8000 / 700), 42) / 2595) - 1)
    mel = [np.interp(scipy.fft.rfftfreq(400, 1 / 16000), corners[m : m + 3], [0, 1, 0]) for m in range(40)]
    (found,) = python_job("log_mel", tmp_path / "speech.wav")
    assert found.shape == (20, 40) and np.allclose(found, np.log(power @ np.transpose(mel)), atol=1e-4)


@pytest.mark.full
def test_mdct(python_job, random):
    signal = random.standard_normal(1024)
    coefficients, back = python_job("mdct", signal, results=2)
    a, b, c, d = (signal[:512] * scipy.signal.windows.cosine(512)).reshape(4, -1)
    assert np.allclose(coefficients[1], scipy.fft.dct(np.concatenate([-c[::-1] - d, a - b[::-1]]), 4) / 2)
    assert np.allclose(back, signal)


def test_resample(c_job, random):
    x = random.integers(-9000, 9000, 1000, np.int16)
    expected = scipy.signal.upfirdn(3 * scipy.signal.firwin(73, 0.3, scale=False), x, 3, 2)[:1500]
    assert np.abs(np.frombuffer(c_job("resample")(x.tobytes()).stdout, np.int16) - expected).max() < 0.51


@pytest.mark.full
def test_reverb(python_job, random):
    dry, response = random.standard_normal(1000), random.standard_normal(3000)
    assert np.allclose(
        *python_job("reverb", dry, response), scipy.signal.fftconvolve(dry, response), atol=1e-4
    )


@pytest.mark.full
def test_image_filter(python_job, random):
    image = random.integers(0, 256, (30, 50), np.uint8)
    filters = [[0, -1, 0], [-1, 5, -1], [0, -1, 0]], np.ones((5, 5)) / 25
    for found, taps in zip(python_job("image_filter", image, results=2), filters, strict=True):
        expected = scipy.signal.convolve2d(image.astype(float), taps, "same")
        assert np.array_equal(found, np.clip(np.rint(expected), 0, 255))


def test_jpeg(c_job, random):
    image = random.integers(0, 256, (16, 64), np.uint8)
    blocks = image.reshape(2, 8, 8, 8).swapaxes(1, 2) - 128.0
    found = np.frombuffer(c_job("jpeg")(image.tobytes()).stdout, np.int16)
    assert np.abs(found - scipy.fft.dctn(blocks, axes=(2, 3), norm="ortho").ravel()).max() < 0.501


def test_poisson(python_job, random):
    f = random.standard_normal((15, 15))
    (u,) = python_job("poisson", f)
    assert np.allclose(scipy.signal.convolve2d(u, [[0, -1, 0], [-1, 4, -1], [0, -1, 0]], "same") * 16**2, f)


def test_gaussian_process(python_job, random):
    readings = random.standard_normal((6, 9))
    points = np.stack(np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 1, 9), indexing="ij"), -1).reshape(
        -1, 2
    )
    covariance = np.exp(-np.square(points[:, None] - points).sum(axis=2) / (2 * 0.2**2))
    expected = covariance @ np.linalg.solve(covariance + 0.1 * np.eye(54), readings.ravel())
    (mean,) = python_job("gaussian_process", readings)
    # The solver stops at a residual of 1e-5 of the readings' norm, which bounds the error of the mean.
    assert np.linalg.norm(mean - expected.reshape(6, 9)) <= 1e-5 * np.linalg.norm(readings)


@pytest.mark.full
def test_any_size(c_job, random):
    program = c_job("any_size")
    for x in (random.standard_normal(64), random.standard_normal(100)):
        found = np.array(program(" ".join(map(str, x)).encode()).stdout.split(), float)
        assert np.allclose(found.view(complex), scipy.fft.rfft(x))
    assert program(b"1 2 3").returncode == 1


@pytest.mark.full
def test_wavelet(python_job, random):
    signal = random.standard_normal(1024)
    coefficients, back = python_job("wavelet", signal, results=2)
    low = (np.array([1, 3, 3, 1]) + np.sqrt(3) * np.array([1, 1, -1, -1])) / np.sqrt(32)
    coarse, details = signal, []
    for _ in range(4):
        wrapped = np.concatenate([coarse[-3:], coarse])
        coarse, detail = (np.convolve(wrapped, h, "valid")[::2] for h in (low, low[::-1] * [1, -1, 1, -1]))
        details.insert(0, detail)
    assert np.allclose(coefficients, np.concatenate([coarse, *details]))
    assert np.allclose(back, signal)
