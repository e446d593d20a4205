"""The arithmetic of masked sums, against Python's whole numbers and fractions."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import chisquare

from proxfed.aggregation.reductions import Count, Maximum, Sum, Words
from proxfed.aggregation.secure.group_sum import GroupSum, masked_size
from proxfed.aggregation.secure.keys import credentials_for_run
from proxfed.aggregation.secure.masker import Masker, Refused
from proxfed.aggregation.secure.moments import moment_fields, moment_terms, pooled_moments
from proxfed.aggregation.secure.names import name_table, names_in
from proxfed.aggregation.secure.rings import WordRing
from proxfed.data.schema.scaling import moments


def group_of(size):
    own = credentials_for_run(bytes(32), list(map(str, range(size))))
    maskers = [Masker(each, position) for position, each in enumerate(own)]
    for masker in maskers:
        masker.begin_epoch([each.nonce for each in maskers])
    return maskers


def message(masker, fields, terms, number=1, shown=b""):
    own = GroupSum(fields, len(masker.credentials.group))
    own.add_terms(terms)
    own.add_pads(masker.pads(number, masker.view(shown), own.pad_size))
    return own.pack()


def added(fields, messages):
    total = GroupSum(fields, len(messages))
    for each in messages:
        assert len(each) == masked_size(fields)
        total.add_message(each)
    return total


def total_of(fields, each):
    """Through real pads, but for a large group, whose 45,000 key exchanges would take seconds."""
    if len(each) > 10:
        messages = [(own := GroupSum(fields, len(each)), own.add_terms(terms), own.pack())[2] for terms in each]
    else:
        messages = [message(masker, fields, terms) for masker, terms in zip(group_of(len(each)), each, strict=True)]
    total = added(fields, messages)
    assert not total.has_pads_left
    return GroupSum.total(fields, [np.arange(len(each))], [total])


@pytest.mark.parametrize("size", [3, 4, 5, 300])
def test_sums_are_right_with_every_code_at_its_maximum(size):
    spare = (size - 1).bit_length()
    fields = {bits: Words(7, bits + spare) for bits in (1, 4, 6, 14, 32, 64 - spare)}
    fields |= {"empty": Words(0, 9), "count": Count(2), "sum": Sum(2), "wide": Sum(2, wide=True)}
    terms = {bits: np.full((1, 7), 2**bits - 1, np.uint64) for bits in fields if isinstance(bits, int)}
    largest = {name: np.nextafter(2.0**exponent / size, 0) for name, exponent in (("sum", 62), ("wide", 126))}
    terms |= {name: [[value, -value]] for name, value in largest.items()}
    total = total_of(fields, [terms | {"empty": np.empty((1, 0)), "count": [[2**50, -(2**50)]]}] * size)
    for bits in filter(lambda name: isinstance(name, int), fields):
        assert total[bits][0].tolist() == [size * (2**bits - 1)] * 7
    assert total["count"].tolist() == [size * 2**50, -size * 2**50]
    for name, value in largest.items():
        assert total[name] == pytest.approx([size * value, -size * value], rel=1e-15)


@pytest.mark.parametrize("bits", range(1, 65))
def test_words_are_packed_without_gaps(bits):
    words = np.random.default_rng(bits).integers(0, 2**bits, 11, np.uint64)
    ring = WordRing(11, bits)
    packed = ring.pack(ring.from_whole(words[None]))
    assert packed == sum(word << bits * at for at, word in enumerate(words.tolist())).to_bytes(ring.size, "little")
    assert ring.whole(ring.unpack(packed)).tolist() == words.tolist()


def test_floats_that_cancel_are_added_exactly():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(5, 200)) * 10.0 ** rng.integers(-20, 30, (5, 200))
    rows[1] = -rows[0]
    total = total_of({"x": Sum(200, extended=True)}, [{"x": row[None]} for row in rows])["x"]
    for ours, terms in zip(total.T.tolist(), rows.T.tolist(), strict=True):
        assert abs(sum(map(Fraction, ours)) - sum(map(Fraction, terms))) <= Fraction(5, 2**129)


@pytest.mark.parametrize("bad", [np.inf, np.nan, -1e19])
def test_a_value_beyond_the_ring_spoils_the_sum_and_is_not_refused(bad):
    total = total_of({"x": Sum(2), "n": Count(1)}, [{"x": [[1.0, each]], "n": [[1]]} for each in (1.0, bad, 2.0)])
    assert np.isnan(total["x"]).all() and total["n"] == 3


@pytest.mark.parametrize("largest", [1e-15, 0.3, 1.0, 7e12])
def test_a_maximum_is_rounded_up_by_less_than_a_level(largest):
    found = total_of({"L": Maximum()}, [{"L": [each]} for each in (0.0, largest, largest / 3)])["L"]
    assert largest <= found < 2 ** (1 / 8) * largest


def test_pooled_moments_lose_nothing_to_a_large_mean():
    rng = np.random.default_rng(0)
    parts = [rng.normal([1.7e12, 0, 1e-6, 0.1], [1, 1e-9, 0, 0], (rows, 4)) for rows in (10, 200, 33)]
    total = total_of(moment_fields("", 4), [moment_terms("", [moments(part)]) for part in parts])
    present, mean, spread = pooled_moments("", total)
    rows = np.vstack(parts)
    assert present.tolist() == [243] * 4 and mean == pytest.approx(rows.mean(axis=0), rel=1e-14)
    # A client's own mean of the first column is rounded to 2e-4, as it is without secure sums.
    assert spread[0] == pytest.approx(243 * (rows[:, 0] - 1.7e12).var(), rel=1e-3)
    assert spread[1] == pytest.approx(243 * rows[:, 1].var(), rel=1e-14)
    assert np.all(np.sqrt(spread[2:] / 243) < 243 * np.finfo(float).eps * mean[2:])


def test_one_message_of_zeros_is_uniform():
    sent = message(group_of(3)[0], {"x": Words(20_000, 11)}, {"x": np.zeros((1, 20_000), int)})
    assert chisquare(np.bincount(np.frombuffer(sent, np.uint8), minlength=256)).pvalue > 1e-9


def test_pads_cancel_only_in_the_whole_group_with_one_view_and_number():
    fields, terms = {"x": Count(1)}, {"x": [[1]]}
    for number, shown in ((2, b""), (1, b"another model")):
        first, *others = group_of(4)
        messages = [message(first, fields, terms, number, shown), *(message(each, fields, terms) for each in others)]
        assert added(fields, messages).has_pads_left
    assert added(fields, [message(each, fields, terms) for each in group_of(4)[:3]]).has_pads_left


def test_a_masker_takes_one_epoch_with_its_nonce_and_rising_numbers():
    masker, *others = group_of(3)
    nonces = [each.nonce for each in (masker, *others)]
    masker.begin_epoch(nonces)
    masker.pads(5, b"", 1)
    for number in (5, 4):
        with pytest.raises(Refused, match="has used 5"):
            masker.pads(number, b"", 1)
    with pytest.raises(Refused, match="has changed"):
        masker.begin_epoch([*nonces[:2], bytes(20)])
    restarted = Masker(masker.credentials, 0)
    with pytest.raises(Refused, match="before it has sent"):
        restarted.pads(1, b"", 1)
    with pytest.raises(Refused, match="lacks the one"):
        restarted.begin_epoch(nonces)


def test_names_come_out_of_a_sum_only_where_they_are_alone():
    own = [["accuracy", "größe", "\U00020000" * 60], ["accuracy", "accuracz"], []]
    assert names_in(sum(name_table(names, 1) for names in own)) == []
    assert set(names_in(sum(name_table(names, 512) for names in own))) == {name for names in own for name in names}
