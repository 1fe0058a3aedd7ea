import pytest
import rclpy
from geometry_msgs.msg import TransformStamped
from rclpy.parameter import Parameter
from rclpy.time import Time
from ros_rig import Rig
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from stocs_ros.errors import StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.ros.conversions.messages import transform_message
from stocs_ros.ros.sensors.transforms import FallbackListener, Tf2Listener


@pytest.mark.parametrize("kind", [FallbackListener, Tf2Listener])
def test_transforms_are_forgotten_when_simulated_time_jumps_back(ros, kind):
    if kind is Tf2Listener:
        pytest.importorskip("tf2_ros", reason="tf2_ros is not among the ROS wheels")
    with Rig(start=False) as rig:
        node = rclpy.create_node("listener", parameter_overrides=[Parameter("use_sim_time", value=True)])
        rig.executor.add_node(node)
        listener = kind(node)
        clock, transforms = (
            rig.node.create_publisher(Clock, "/clock", 1),
            rig.node.create_publisher(TFMessage, "/tf", 1),
        )

        def is_seen_at(second, x):
            header = Header(frame_id="world", stamp=Time(seconds=second).to_msg())
            clock.publish(Clock(clock=header.stamp))
            cart = TransformStamped(header=header, child_frame_id="cart", transform=transform_message(Pose((x, 0, 0))))
            transforms.publish(TFMessage(transforms=[cart]))
            for _ in range(5):  # or a backlog would bring old transforms after the jump
                rig.executor.spin_once(0.01)
            try:
                position = listener.lookup("world", Header(frame_id="cart")).position
            except StocsError:
                return False
            return node.get_clock().now().nanoseconds == second * 10**9 and position[0] == x

        assert rig.until(lambda: is_seen_at(8, 1.0))
        assert rig.until(lambda: is_seen_at(3, 2.0))
        node.destroy_node()
