"""Nothing sent is nothing, and packets are counted."""

import numpy as np
import pytest

from cases import examples, feeds, heard, variations
from gridloop import blocks as b
from gridloop.blocks.declaring.binding import ports_of
from gridloop.solver import respond, simulate
from support import LIBRARY, chain

STEPS = 400
TRIGGERED = "rejected", "alarm", "dropped", "clipped", "score", "surprise"


def takes_packets(block):
    return [name for name, port in ports_of(block).inputs.items() if port.kind is b.Packet]


def is_link(block):
    """Packets in, and packets out."""
    ports = ports_of(block)
    return (
        bool(ports.inputs)
        and takes_packets(block) == list(ports.inputs)
        and all(port.kind is b.Packet for port in ports.outputs.values())
    )


def having(test):
    kinds = [kind for kind in LIBRARY if test(examples(kind)[0][0])]
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


@having(takes_packets)
def test_empty_steps_trigger_nothing_and_bring_no_packet(kind):
    for block, steps, given in variations(kind):
        empty = dict(given)
        for port, feed in feeds(block, given).items():
            if port in takes_packets(block):
                signal = feed._signal()
                lost = b.Packet(signal.size, names=signal.names, groups=signal.groups)
                empty[port] = np.full((len(feed.values), signal.size), np.nan), lost
        with heard():
            outputs = respond(block, steps, engine="python", **empty)
        for port, values in outputs.items():
            if port in TRIGGERED:
                assert not values.any(), (block, port)
            elif ports_of(block).outputs[port].kind in (b.Packet, b.Signal):
                assert np.isnan(values).all(), (block, port)


def carried(block, sent):
    """What a link's first input delivers, while any others are silent, and its other outputs."""
    first, *others = ports_of(block).inputs
    kind = b.Packet(1, groups=[1])
    silent = dict.fromkeys(others, (np.full(STEPS, np.nan), kind))
    delivered, *rest = respond(block, seed=3, **{first: (sent, kind)}, **silent).values()
    return delivered.ravel(), [values.ravel() for values in rest]


def numbered(share):
    """Each packet holds 10 times its step. They come in a share of the steps."""
    sends = np.random.default_rng(1).random(STEPS) < share
    return np.where(sends, 10.0 * np.arange(STEPS), np.nan)


@having(is_link)
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_an_empty_step_harms_no_packet(kind, share):
    for block, _, _ in variations(kind):
        sparse = numbered(share)
        busy, quiet = carried(block, numbered(1))[0], carried(block, sparse)[0]
        survivors = np.isin(busy, sparse)
        assert survivors.any(), block
        np.testing.assert_array_equal(quiet[survivors], busy[survivors], err_msg=repr(block))


@having(is_link)
def test_only_what_was_sent_arrives_and_only_once(kind):
    for block, _, _ in variations(kind):
        sent = numbered(0.4)
        delivered, others = carried(block, sent)
        arrivals = np.flatnonzero(~np.isnan(delivered))
        assert np.isin(delivered[arrivals], sent).all(), block
        assert (np.diff(delivered[arrivals]) > 0).all(), block
        assert (delivered[arrivals] <= 10 * arrivals).all(), block
        for values in others:
            assert np.isnan(values[np.isnan(delivered)]).all(), block


class Draws(b.Block):
    """Under a link's name, it shows that link's draws."""

    size: int
    y = b.Output(b.Real, lambda block: block.size)
    w = b.Noise(distribution="uniform")

    def output(self):
        self.y[:] = self.w


def draws(size):
    return respond(Draws(size), STEPS, seed=3, engine="python")["y"].T


def at_once(passes):
    return np.where(passes, np.arange(STEPS), np.inf)


def bursts(link, _sends):
    bad_share = (link.good - link.delivery) / (link.good - link.bad)
    risk, passes = bad_share, []
    for state, chance in draws(2).T:
        bad = state < risk
        passes.append(chance < (link.bad if bad else link.good))
        risk = 1 - 1 / link.burst if bad else bad_share / (1 - bad_share) / link.burst
    return at_once(passes)


def delays(link, sends):
    due = np.arange(STEPS) + link.steps + (draws(1)[0] * (link.jitter + 1)).astype(int)
    overtaken = [(sends[k + 1 :] & (due[k + 1 :] <= due[k])).any() for k in range(STEPS)]
    return np.where(overtaken, np.inf, due)


def window(link, _sends):
    since = np.arange(STEPS) - link.start
    return at_once((since < 0) | (since % link.every >= link.stop - link.start))


def turns(link, _sends):
    """A sender that is alone wins, unless ALOHA makes it wait."""
    return at_once(link.access != "aloha" or draws(link.senders)[0] < link.persistence)


# The step at which each step's packet must arrive. Infinity is a loss for the stated reason.
FATES = {
    b.BurstyLink: bursts,
    b.DelayedLink: delays,
    b.DenialOfService: window,
    b.LossyLink: lambda link, _: at_once(draws(1)[0] < link.delivery),
    b.SendEvery: lambda link, _: at_once(np.arange(STEPS) % max(link.seconds, 1) == 0),
    b.SendOnDelta: lambda link, _: at_once(link.threshold < 10),
    b.SharedChannel: turns,
}


@having(is_link)
@pytest.mark.parametrize("share", [0.15, 1])
def test_each_packet_is_delivered_or_lost_for_its_reason_or_under_way(kind, share):
    assert kind in FATES, "state here why this link may lose a packet"
    blocks = [block for block, _, _ in variations(kind)]
    for block in [*blocks, b.SendEvery(3)] if kind is b.SendEvery else blocks:
        sent = numbered(share)
        due, expected = FATES[kind](block, ~np.isnan(sent)), np.full(STEPS, np.nan)
        arrives = ~np.isnan(sent) & (due < STEPS)
        expected[due[arrives].astype(int)] = sent[arrives]
        np.testing.assert_array_equal(carried(block, sent)[0], expected, err_msg=repr(block))


@pytest.mark.parametrize("seed", range(10))
def test_links_in_a_row_lose_nothing_of_a_stream_that_is_sparse_enough(seed):
    rng = np.random.default_rng(seed)
    makers = [
        lambda: b.DelayedLink(int(rng.integers(4)), jitter=int(rng.integers(5))),
        lambda: b.Delay(int(rng.integers(4)), np.nan),
        lambda: b.SendOnDelta(0.5, longest=3),
        lambda: b.SharedChannel(1),
        lambda: b.Saturation(1e9),
    ]
    links = {f"link {i}": makers[rng.integers(5)]() for i in range(4)}
    d = chain(clock=b.Clock(), sender=b.SendEvery(20), **links, end=b.Mux(1))
    for delivered in simulate(d, 200, runs=16, workers=1, record="end.y")["end.y"]:
        assert delivered[~np.isnan(delivered)].tolist()[:9] == list(range(0, 180, 20))
