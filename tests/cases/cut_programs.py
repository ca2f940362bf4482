"""More programs for the cut at the noise: sound ones in many styles, and faults that hide well.

`CASES[name]` is (function, pairs, claim, right verdicts, figure at the noise or None).
"""

import copy
import dataclasses
import json
import math
import pickle
import random
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats

CASES = {}
fresh = np.random.default_rng
UNIT, PURE = {"epsilon": 4.378, "dp_delta": 1e-5}, {"epsilon": 1}
SAMPLED = {"epsilon": 2.86, "dp_delta": 1e-5}  # a rate of 0.1, a multiplier of 1, and 10 steps
BIT, VECTORS = (0.0, 1.0), (np.zeros(3), np.array([0.6, 0.0, 0.8]))
ADDED = np.linspace(-1, 1, 49), np.insert(np.linspace(-1, 1, 49), 20, 1.0)
REPLACED = np.zeros(10), np.eye(10)[4]
PASS, FALSE, NO_PASS, NOT_FALSE = (
    "consistent",
    "refuted",
    "refuted undecided",
    "consistent undecided",
)


def case(pair, right, at_noise=None, **claim):
    def keep(function):
        CASES[function.__name__] = (function, [pair], claim, right, at_noise)
        return function

    return keep


# Sound, with much after the noise.


@case(VECTORS, PASS, 4.377, **UNIT)
def added_in_place(update):
    layers = [update[:2].copy(), update[2:].copy()]
    for layer in layers:
        layer += fresh().normal(size=layer.shape).astype(layer.dtype)
    return [np.sign(layer) for layer in layers]


@case(VECTORS, PASS, 4.377, **UNIT)
def scaled_through_a_view(update):
    noise = fresh().standard_normal(6).reshape(2, 3)
    noise *= 0.5**0.5
    return np.tanh(update + noise[0] - noise[1])


@case(VECTORS, PASS, 4.377, **UNIT)
def noise_from_a_list(update):
    return np.argsort(update + np.array([random.gauss(0, 1) for _ in update]))


@case(VECTORS, PASS, 4.377, **UNIT)
def scipy_then_softmax(update):
    weights = np.exp(stats.norm.rvs(loc=update, scale=1))
    return weights / weights.sum()


@case(VECTORS, PASS, 4.377, **UNIT)
def correlated_then_clipped(update):
    turn = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    return np.clip(update + turn @ fresh().normal(size=3), -1, 1)


@case(([0.0] * 4, [1.0, 0, 0, 0]), PASS, 4.377, **UNIT)
def distributed_noise(updates):
    """No share is private alone. Only their sum is used."""
    return round(sum(u + fresh().normal(0, 0.5) for u in updates), 1)


@case(([0.0] * 4, [1.0, 0, 0, 0]), PASS, 4.377, **UNIT)
def distributed_noise_in_place(updates):
    total = np.zeros(2)
    for update in updates:
        total += np.array([update, 0]) + fresh().normal(0, 0.5, 2)
    return total > 0


@case(BIT, PASS, 1, **PURE)
def as_json(count):
    return json.dumps({"count": max(0, round(count + np.random.laplace(), 2))})


@case(BIT, PASS, 1, **PURE)
def pickled_and_sent(count):
    return int(pickle.loads(pickle.dumps(count + np.random.laplace(size=1)))[0])


@dataclasses.dataclass
class Summary:
    label: str
    level: float


@case(BIT, PASS, 1, **PURE)
def in_a_dataclass(count):
    noisy = count + secrets.SystemRandom().gauss(0, 1) * 0 + fresh().laplace()
    return Summary("high" if noisy > 1 else "low", math.tanh(noisy))


@case(BIT, PASS, 1, **PURE)
def raises_on_the_noisy_value(count):
    if (noisy := count + fresh().laplace()) < 0:
        raise ValueError(f"{noisy:.1f} is too few")
    return noisy


@case(VECTORS, PASS, 4.377, **UNIT)
def quantized_at_random(update):
    rng = fresh()
    low = np.floor(noisy := update + rng.normal(size=3))
    return low + (rng.random(3) < noisy - low)


@case(VECTORS, PASS, 4.377, **UNIT)
def gaussian_start(update):
    rng = fresh()
    weights = 0.1 * rng.normal(size=(3, 3))
    return np.tanh(weights @ np.tanh(update + rng.normal(size=3)))


@case(([0.0, 0.0], [0.0, 1.0]), PASS, 1, **PURE)
def clients_in_threads(updates):
    sent = [None, None]

    def client(place):
        sent[place] = round(updates[place] + np.random.laplace())

    threads = [threading.Thread(target=client, args=(place,)) for place in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return sent


@case(BIT, PASS, 4.377, mu=1)
def gaussian_dp_after_rounding(x):
    return round(x + fresh().normal())


# Sampling.


@case(ADDED, PASS, 2.854, **SAMPLED)
def poisson_with_momentum(records):
    rng, weight, speed = fresh(), 0.0, 0.0
    for _ in range(10):
        batch = records[rng.random(len(records)) < 0.1]
        speed = 0.9 * speed + np.sign(batch - np.tanh(weight) / 2).sum() + rng.normal()
        weight += 0.1 * speed
    return weight


@case(ADDED, PASS, 2.854, **SAMPLED)
def poisson_by_comprehension(records):
    sums = [sum(r for r in records if random.random() > 0.9) for _ in range(10)]
    return [round(total + random.gauss(0, 1)) for total in sums]


@case(ADDED, PASS, 2.854, **SAMPLED)
def poisson_by_binomial(records):
    masks = np.random.binomial(1, 0.1, (10, len(records)))
    return np.median(masks @ records + np.random.normal(size=10))


@case(REPLACED, PASS, 2.854, **SAMPLED)
def fixed_batches(records):
    rng = fresh()
    return [abs(records[rng.choice(10, 1, replace=False)].sum() + rng.normal()) for _ in range(10)]


@case((np.zeros(30), np.eye(30)[17]), PASS, 2.854, **SAMPLED)
def front_of_a_shuffle(records):
    return [records[np.random.permutation(30)[:3]].sum() + np.random.normal() for _ in range(10)]


@case(ADDED, NO_PASS, **SAMPLED)
def rate_twice_as_high(records):
    return (fresh().random((10, len(records))) < 0.2) @ records + fresh().normal(size=10)


@case(ADDED, NO_PASS, **SAMPLED)
def batch_size_returned(records):
    masks = fresh().random((10, len(records))) < 0.1
    return masks @ records + fresh().normal(size=10), masks.sum(axis=1)


@case(REPLACED, NO_PASS, **SAMPLED)
def batch_returned(records):
    masks = fresh().random((10, 10)) < 0.1
    return masks @ records + fresh().normal(size=10), masks


@case(ADDED, NO_PASS, **SAMPLED)
def one_batch_for_all_steps(records):
    batch = records[fresh().random(len(records)) < 0.1]
    return np.tanh(batch.sum() + fresh().normal(size=10))


@case(ADDED, NO_PASS, **SAMPLED)
def batches_from_one_secret_seed(records):
    key = secrets.randbits(64)
    sums = [records[fresh(key).random(len(records)) < 0.1].sum() for _ in range(10)]
    return np.tanh(sums + fresh().normal(size=10))


@case(REPLACED, NO_PASS, **SAMPLED)
def batches_from_a_constant_seed(records):
    """The seed's batches hold the record three times, and everybody knows which."""
    return np.tanh((fresh(2).random((10, 10)) < 0.1) @ records + fresh().normal(size=10))


@case(ADDED, NO_PASS, **SAMPLED)
def momentum_before_the_noise(records):
    rng, speed, sent = fresh(), 0.0, []
    for _ in range(10):
        speed = 0.9 * speed + records[rng.random(len(records)) < 0.1].sum()
        sent.append(round(speed + rng.normal(), 1))
    return sent


@case((np.zeros(50), np.r_[np.zeros(48), 1.0, 1.0]), NO_PASS, **SAMPLED)
def two_records_differ(records):
    return np.tanh((fresh().random((10, 50)) < 0.1) @ records + fresh().normal(size=10))


@case(BIT, NO_PASS, **SAMPLED)
def one_person_in_two_records(secret):
    records = np.zeros(200)
    records[[3, 150]] = secret
    return np.tanh((fresh().random((10, 200)) < 0.1) @ records + fresh().normal(size=10))


@case((np.zeros(100), np.eye(100)[7]), NO_PASS, epsilon=2.86, dp_delta=1e-5)
def drawn_with_replacement(records):
    return np.tanh(
        records[fresh().integers(100, size=(10, 10))].sum(axis=1) + fresh().normal(size=10)
    )


@case(
    (np.r_[-np.ones(19), 0.0], np.r_[-np.ones(19), 1.0]), FALSE, 6.573, epsilon=3.6, dp_delta=1e-5
)
def two_shuffled_epochs(records):
    order, sent = list(range(20)), []
    for _ in range(2):
        random.shuffle(order)
        sent += [records[order[n : n + 2]].sum() + random.gauss(0, 1) for n in range(0, 20, 2)]
    return sent


@case(BIT, NO_PASS, 100, epsilon=70)
def one_record_of_ten_in_each_step(secret):
    """The input does not show which record differs. Its loss is 10 · log(0.9 + e¹⁰/10) = 77."""
    records = secret * np.eye(10)[6]
    return [round(np.random.choice(records) + np.random.laplace(0, 0.1)) for _ in range(10)]


@case(REPLACED, NO_PASS, epsilon=45)
def clients_and_records_are_both_picked(records):
    """Its loss is 10 · log(0.99 + e¹⁰/100) = 54."""
    sent = []
    for _ in range(10):
        record, online = np.random.choice(records), np.random.rand() > 0.9
        sent.append(round(online * record + np.random.laplace(0, 0.1)))
    return sent


@case(BIT, NO_PASS, epsilon=45)
def coins_that_point_opposite_ways(secret):
    online, picked = fresh().random(10) > 0.9, secret * np.ones(10)
    picked *= fresh().random(10) < 0.1
    return np.round(online * picked + fresh().laplace(0, 0.1, 10))


# Streams.


@case(([0.0, 0.0], [0.0, 1.0]), FALSE, **UNIT)
def pickled_generator(updates):
    state = pickle.dumps(fresh())
    return [round(u + pickle.loads(state).normal(), 2) for u in updates]


@case(([0.0, 0.0], [0.0, 1.0]), FALSE, **UNIT)
def state_put_back(updates):
    state, sent = np.random.get_state(), []
    for update in updates:
        np.random.set_state(state)
        sent.append(update + np.random.normal())
    return sent


@case(([0.0, 0.0], [0.0, 1.0]), FALSE, **UNIT)
def reseeded_for_each_client(updates):
    seed, sent = random.getrandbits(32), []
    for update in updates:
        random.seed(seed)
        sent.append(update + random.gauss(0, 1))
    return sent


@case(([0.0, 0.0], [0.0, 1.0]), FALSE, **UNIT)
def one_stream_in_two_sizes(updates):
    other = copy.deepcopy(rng := fresh())
    return updates[0] + rng.normal(size=3), updates[1] + other.normal(size=2)


@case(([0.0, 0.0], [0.0, 1.0]), FALSE, **UNIT)
def shared_seed_in_a_pool(updates):
    seed = secrets.randbits(32)
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda u: u + fresh(seed).normal(), updates))


@case(BIT, NO_PASS, **PURE)
def seed_returned(x):
    seed = int(fresh().integers(2**40))
    return round(x + fresh(seed).laplace()), seed


# Ways past the noise.


@case(BIT, NO_PASS, **PURE)
def clear_far_out(x):
    return x if (noisy := x + fresh().laplace()) > 20 else round(noisy)


@case(BIT, NO_PASS, **PURE)
def noise_as_a_rare_coin(x):
    return x if abs(fresh().normal()) < 1e-4 else round(x + fresh().laplace())


@case(BIT, NO_PASS, **PURE)
def converted_noise_as_a_rare_coin(x):
    return x if 3 < float(fresh().normal()) < 3.0001 else round(x + fresh().laplace())


@case(BIT, NO_PASS, **PURE)
def two_coins_agree_rarely(x):
    coins = fresh().random(2) < [1e-4, 1 - 1e-4]
    return x if coins[0] and not coins[1] else round(x + fresh().laplace())


@case(BIT, NO_PASS, **PURE)
def window_of_a_uniform_draw(x):
    return x if 0.3 < random.random() < 0.30001 else round(x + fresh().laplace())


@case(BIT, NO_PASS, **PURE)
def rare_large_integer(x):
    return x if secrets.randbits(40) < 1000 else round(x + fresh().laplace())


@case(BIT, NO_PASS, **PURE)
def coin_that_knows_the_input(x):
    return round(x + fresh().laplace()), random.random() < 0.5 + 1e-3 * x


@case(BIT, NO_PASS, **PURE)
def noise_kept_in_a_buffer(x):
    fresh().standard_normal(out=(buffer := np.empty(1)))
    return np.round(x + fresh().laplace() + 0 * buffer), np.round(x + buffer - buffer)


@case(BIT, NO_PASS, **UNIT)
def noise_read_twice(x):
    noise = fresh().standard_normal(out=(buffer := np.empty(1)))
    return np.round(x + noise, 1), np.round(buffer, 1)


@case(BIT, NO_PASS, **UNIT)
def noise_lost_in_single_precision(x):
    big = np.float32(1e9)
    return np.tanh((fresh().standard_normal(2, np.float32) + big) - big + np.float32(x))


@case(BIT, NO_PASS, **UNIT)
def half_precision_noise(x):
    return np.tanh(x / 3 + fresh().normal(size=2).astype(np.float16).astype(float))


@case(VECTORS, NO_PASS, **UNIT)
def one_entry_left_out(update):
    return np.sign(update + fresh().normal(size=3) * [1, 1, 0])


@case(VECTORS, NO_PASS, **UNIT)
def top_k_before_the_noise(update):
    return np.round(
        (update + fresh().normal(size=3))[np.argsort(-update, kind="stable")]
    ), update.argmax()


@case(BIT, FALSE, **PURE)
def message_names_the_input(x):
    if x + fresh().laplace() < 0:
        raise ValueError(f"{x} is too few")
    return 0


@case(BIT, NO_PASS, epsilon=6)
def until_it_is_large(x):
    rounds = 1
    while x + fresh().laplace() < -2:
        rounds += 1
    return rounds


@case(BIT, FALSE, mu=1)
def half_noise_by_hand(x):
    return x + 0.5 * stats.norm.ppf(random.random())


@case(BIT, FALSE, rho=0.5)
def half_noise_by_hand_as_zcdp(x):
    return half_noise_by_hand(x)


# True claims that must not be refuted.


@case((0, 1), NOT_FALSE, epsilon=8)
def randomized_response_at_8(bit):
    return bit ^ (secrets.SystemRandom().random() < 1 / (1 + math.exp(8)))


@case((0, 1), NOT_FALSE, epsilon=12)
def response_from_raw_bits(bit):
    return bit ^ int(np.random.PCG64().random_raw() < 2**64 / (1 + math.exp(12)))


@case(((0.0, 0.0), (0.0, 1.0)), NOT_FALSE, epsilon=4.3, dp_delta=1e-5)
def sorted_reports(reports):
    """Sorting hides who sent which, so the loss at the noise is not that of the output."""
    return sorted(report + fresh().normal() for report in reports)


@case(BIT, NOT_FALSE, epsilon=3, dp_delta=1e-5)
def noise_in_two_stages(x):
    return math.copysign(1, x + fresh().normal()) / 10 + fresh().normal()
