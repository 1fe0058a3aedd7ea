"""Subscribing without knowing what the publisher offers."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.validate_full_topic_name import validate_full_topic_name

from stocs_ros.errors import InvalidInputError


def check_topic(topic: str, field: str) -> None:
    """Raise `InvalidInputError`, naming the `field` that gave it, unless `topic` is a valid name."""
    try:
        validate_full_topic_name(expand_topic_name(topic, "node", "/"))
    except (InvalidTopicNameException, ValueError):
        raise InvalidInputError(f"{field}: {topic!r} is not a valid topic name") from None


class MatchedSubscription:
    """A subscription to serialised messages, which takes its type and QoS from the topic's publishers.

    Attributes:
        name: The topic, after remapping.
        type: The message type, once a publisher of one of `types` has been seen.
        publishers: What was last seen on the topic, in words.
        is_published: Whether that was a publisher of one of `types`.
    """

    def __init__(self, node: Node, topic: str, types: Sequence[Any], receive: Callable[[bytes], None]) -> None:
        self._node, self._topic, self._receive = node, topic, receive
        self._types = {f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}": kind for kind in types}
        self._subscription: Any = None
        self._matched: tuple[Any, ...] = ()
        self.name: str = node.resolve_topic_name(topic)
        self.type: Any = None
        self.publishers = "it has no publisher"
        self.is_published = False

    def match(self) -> None:
        """Look at the publishers, and subscribe anew if they have changed. Call it on the executor's thread."""
        everyone = self._node.get_publishers_info_by_topic(self._topic)
        kind = next((one.topic_type for one in everyone if one.topic_type in self._types), None)
        self.is_published = kind is not None
        if kind is None:
            wrong_type = everyone and f"it carries {everyone[0].topic_type}, not {' or '.join(self._types)}"
            self.publishers = wrong_type or "it has no publisher"
            return
        offers = [one.qos_profile for one in everyone if one.topic_type == kind]
        # Ask for the most that all offer: a reliable reader hears nothing from a best-effort writer.
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        self.publishers = f"it has {len(offers)} {'reliable' if reliable else 'best-effort'} publisher(s) of {kind}"
        if self._matched != (kind, reliable, latched):
            self.close()
            qos = QoSProfile(
                depth=1,
                reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
            )
            self.type, self._matched = self._types[kind], (kind, reliable, latched)
            self._subscription = self._node.create_subscription(self.type, self._topic, self._receive, qos, raw=True)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._matched = None, ()
