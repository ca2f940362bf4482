"""The ciphers give back what was put in, and cost what their formats say."""

import gmpy2
import numpy as np
import pytest
from cryptography.exceptions import InvalidTag
from hypothesis import given, settings
from hypothesis import strategies as st

import audit
from cases.aggregating import PackedCounts
from mechanisms import AESTracking, Homomorphic, HomomorphicADMM, InputError, ZeroSum
from mechanisms.encryption import functional
from mechanisms.encryption.aes import LinkKeys
from mechanisms.encryption.integers import Packing
from mechanisms.encryption.sealed import Encryption

REAL = Encryption(0, every_cipher=True)


@pytest.mark.parametrize(
    "mechanism",
    [
        AESTracking(),
        ZeroSum(),
        HomomorphicADMM(key_bits=256),
        Homomorphic(key_bits=256, pack=True),
        Homomorphic(key_bits=128, bits=6),
        Homomorphic(key_bits=128, bits=2, radius=0.01, pack=True),
        Homomorphic(key_bits=128, bits=37, radius=0.01, pack=True),
    ],
    ids=repr,
)
def test_a_run_under_real_ciphers_is_bit_identical(setting, trace, mechanism):
    plain, real = (trace(mechanism, setting("path:3", 7), 4, 2, encryption=e) for e in (None, REAL))
    assert plain.steps[-1].state.tobytes() == real.steps[-1].state.tobytes()


@pytest.mark.parametrize("mechanism", [Homomorphic(), Homomorphic(bits=6, pack=True)], ids=repr)
@pytest.mark.parametrize("key_bits", [128, 257])
def test_the_quick_way_gives_the_same_ciphertexts(setting, trace, mechanism, key_bits):
    usual, quick = (
        trace(mechanism, setting("path:3", 3), 3, 4, encryption=Encryption(0, key_bits, quick=q))
        for q in (False, True)
    )
    for ours, theirs in zip(
        usual.steps[-1].messages[1:], quick.steps[-1].messages[1:], strict=True
    ):
        assert ours.ciphertexts.tobytes() == theirs.ciphertexts.tobytes()
        assert ours.values.tobytes() == theirs.values.tobytes()


def test_aes_hides_a_repeat_and_refuses_what_was_altered():
    keys, row = LinkKeys(2, 0), np.array([1.5, -0.0, 1e-300])
    first, second = keys.encrypt(0, "x", row), keys.encrypt(0, "x", row)
    assert len(first) == 12 + 24 + 16
    assert first[12:36] != second[12:36]
    assert keys.decrypt(0, "x", second).tobytes() == row.tobytes()
    for wrong in [(1, "x", first), (0, "y", first), (0, "x", first[:20] + b"?" + first[21:])]:
        with pytest.raises(InvalidTag):
            keys.decrypt(*wrong)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(2, 63), st.integers(128, 2048), st.data())
def test_packing_is_undone_and_stays_under_half_the_modulus(slot_bits, key_bits, data):
    largest, packing = 2 ** (slot_bits - 1) - 1, Packing.within(key_bits, slot_bits)
    entries = st.sampled_from([-largest, largest]) | st.integers(-largest, largest)
    row = np.array([data.draw(st.lists(entries, min_size=1, max_size=70))])
    packed = packing.pack(row)
    assert max(map(abs, packed.ravel())) < 2 ** (key_bits - 2)
    assert (packing.unpack(packed, row.shape[1]) == row).all()


def test_packed_arithmetic_acts_on_each_slot_up_to_its_limit(setting, trace):
    mechanism = PackedCounts(row=(126, -128 + 1, 0, -1) * 5, add=0, times=-1)
    (step,) = trace(mechanism, setting(), 1, 1, encryption=REAL).steps
    assert (step.messages[1].values == -np.array(mechanism.row)).all()
    assert step.messages[1].ciphertexts.shape[2] == 2  # 15 slots of 8 bits fit under 128


@pytest.mark.parametrize("encryption", [None, REAL])
@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"row": (0, 128)}, "needs 9 bits .* overflow into the next slot"),
        ({"row": (127, 0), "add": 1}, "overflow"),
        ({"row": (-64, 0), "times": 3}, "overflow"),
        ({"times": (1, 2, 1)}, "only be multiplied as a whole"),
        ({"slot_bits": 64}, r"slot_bits must be a whole number in \[2, 63\]"),
        ({"slot_bits": 7.5}, "whole number"),
    ],
)
def test_packing_that_would_go_wrong_is_refused(setting, trace, encryption, parameters, cause):
    with pytest.raises(InputError, match=rf"aggregating.py, line \d+: .*{cause}"):
        trace(PackedCounts(**parameters), setting(), 1, 1, encryption=encryption)


def measured(mechanism, dimension=20):
    sizes = {"trials": 5, "iterations": 3, "dimension": dimension, "network": "path:2"}
    return audit.compare(mechanism, checks=["cost"], **sizes)


@pytest.mark.parametrize(
    ("mechanism", "size", "ciphers"),
    [
        ("dgd", 160, []),
        (ZeroSum(secure=False), 2 * 160, []),
        ("zero-sum", 2 * 160 + 28, ["AES-GCM"]),
        ("aes-tracking", 2 * 160 + 8 + 28, ["AES-GCM"]),
        (Homomorphic(key_bits=256), 2 * 20 * 64, ["Paillier"]),
        (Homomorphic(key_bits=256, bits=8), 2 * 20 * 64, ["Paillier"]),
        (Homomorphic(key_bits=256, pack=True), 2 * 5 * 64, ["Paillier"]),
        (Homomorphic(key_bits=256, bits=8, pack=True), 2 * 2 * 64, ["Paillier"]),
    ],
    ids=repr,
)
def test_the_bytes_on_each_link(mechanism, size, ciphers):
    cost = measured(mechanism).results[0].cost
    assert (cost.bytes, cost.ciphers) == (2 * size, ciphers)
    assert cost.key_bits == (256 if ciphers == ["Paillier"] else None)


def test_a_secure_link_is_really_encrypted_when_it_is_timed(monkeypatch):
    calls, decrypt = [], LinkKeys.decrypt
    monkeypatch.setattr(LinkKeys, "decrypt", lambda *call: calls.append(1) or decrypt(*call))
    measured("zero-sum")
    assert len(calls) == 2 * 3


def test_an_ideal_primitive_shows_no_cost(monkeypatch):
    monkeypatch.setattr(functional, "find_spec", lambda _: None)
    report = measured("secure-aggregation")
    assert report.results[0].cost is None
    assert "ideal primitive here, so no cost is shown" in str(report.findings)


@pytest.mark.slow
def test_functional_encryption_gives_the_weighted_sum_and_its_cost():
    pytest.importorskip("mife")
    prime = functional._safe_prime()
    assert prime.bit_length() == 2048
    assert gmpy2.is_prime(prime)
    assert gmpy2.is_prime(prime // 2)
    rows = np.array([[32768, -7], [32768, -32768]])
    assert functional.Aggregator(np.array([2, 1]), 2).weighted_sum(rows) == [98304, -32782]
    cost = measured("secure-aggregation", dimension=1).results[0].cost
    assert (cost.bytes, cost.ciphers) == (2 * 3 * 256, ["functional encryption"])
    assert measured("secure-aggregation", dimension=600).results[0].cost is None
