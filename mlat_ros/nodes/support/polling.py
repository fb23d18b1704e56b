"""Subscriptions that are read in one go, which costs far less than a callback for each message."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile

from mlat_ros.nodes.support.site_node import SiteNode


class _NeverRun(ReentrantCallbackGroup):
    def can_execute(self, _entity: Any) -> bool:
        return False


class PolledTopic:
    """A subscription that is read in one go, which costs far less than a callback per message.

    It keeps the last `depth`, so that a reader that stalls does not stay behind.
    """

    def __init__(
        self, node: SiteNode, kind: Any, topic: str, depth: int | QoSProfile, raw: bool = False
    ) -> None:
        self._node, self._depth = node, depth if isinstance(depth, int) else depth.depth
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, depth, callback_group=_NeverRun(), raw=raw
        )
        self.topic: str = self._subscription.topic_name

    def take(self) -> list[Any]:
        messages: list[Any] = []
        with self._subscription.handle:
            take, kind = self._subscription.handle.take_message, self._subscription.msg_type
            while len(messages) < self._depth and (taken := take(kind, self._subscription.raw)):
                messages.append(taken[0])
        return messages

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
