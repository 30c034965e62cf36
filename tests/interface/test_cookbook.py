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
import scipy.linalg
import scipy.signal

from tests.support.hadamards import hadamard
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
        assert re.search(" x |an operator from", cli("check", "-e", text).out)


@pytest.mark.full
def test_log_mel(python_job, random, tmp_path):
    samples = random.integers(-9000, 9000, 3300, np.int16)
    scipy.io.wavfile.write(tmp_path / "speech.wav", 16000, samples)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples / 32768, (240, 0)), 400)[::160]
    power = np.abs(scipy.fft.rfft(frames * scipy.signal.get_window("hann", 400))) ** 2
    corners = 700 * (10 ** (np.linspace(0, 2595 * np.log10(1 + 8000 / 700), 82) / 2595) - 1)
    mel = [np.interp(scipy.fft.rfftfreq(400, 1 / 16000), corners[m : m + 3], [0, 1, 0]) for m in range(80)]
    (found,) = python_job("log_mel", tmp_path / "speech.wav")
    expected = np.log10(np.maximum(power @ np.transpose(mel), 1e-10))
    assert found.shape == (20, 80) and np.allclose(found, expected, atol=1e-4)


def test_delay(python_job, random):
    right = random.standard_normal((4, 64))
    left = np.array([np.roll(row, lag) for row, lag in zip(right, [0, 5, -7, 31], strict=True)])
    (lags,) = python_job("delay", left + 0.1 * random.standard_normal((4, 64)), right)
    assert lags.tolist() == [0, 5, -7, 31]


@pytest.mark.full
def test_gate(python_job, random):
    sound = random.standard_normal(3000) + 5 * np.sin(0.3 * np.arange(3000))
    noise = np.linspace(10, 40, 513)
    window = scipy.signal.windows.cosine(1024)
    padded, expected = np.pad(sound, (768, 1024 + 72)), np.zeros(3000 + 768 + 1024 + 72)
    for start in range(0, len(padded) - 1023, 256):
        bins = scipy.fft.rfft(padded[start : start + 1024] * window)
        assert np.abs(np.abs(bins) - noise).min() > 1e-4, "rounding must not decide any bin"
        gated = np.where(np.abs(bins) > noise, bins, bins / 10)
        expected[start : start + 1024] += scipy.fft.irfft(gated) * window / 2
    assert np.allclose(*python_job("gate", sound, noise), expected[768:3768], atol=1e-5)


def test_burgers(python_job):
    x, nu = np.arange(64) * 2 * np.pi / 64, 0.05

    def exact(t):
        """By the Cole-Hopf transformation of 2 + cos x, which diffuses."""
        decayed = np.exp(-nu * t)
        return 2 * nu * decayed * np.sin(x) / (2 + decayed * np.cos(x))

    u, k = exact(0), np.arange(33)
    for _ in range(500):
        slope = np.where(3 * k < 64, 1j * k, 0) * scipy.fft.rfft(u * u / 2)
        u = scipy.fft.irfft(np.exp(-nu * 1e-3 * k * k) * (scipy.fft.rfft(u) - 1e-3 * slope))
    (found,) = python_job("burgers", exact(0))
    assert np.allclose(found, u, rtol=0, atol=1e-13) and np.allclose(found, exact(0.5), rtol=0, atol=1e-6)


@pytest.mark.parametrize("n", [112, pytest.param(14336, marks=pytest.mark.full)])
def test_rotation(python_job, random, n):
    bits = (random.standard_normal((3, n)).astype(np.float32).view(np.uint32) >> 16).astype(np.uint16)
    weights = (bits.astype(np.uint32) << 16).view(np.float32).astype(float)
    outer, inner = hadamard(28), scipy.linalg.hadamard(n // 28)
    rotated = (outer @ weights.reshape(3, 28, -1) @ inner).reshape(3, n) / np.sqrt(n)
    integers, scales = python_job("rotation", bits, results=2)
    assert np.allclose(scales, np.abs(rotated).max(axis=1) / 127, rtol=1e-6)
    assert np.abs(integers - rotated / scales[:, None]).max() < 0.5001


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
