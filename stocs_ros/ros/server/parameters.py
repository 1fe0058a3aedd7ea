"""The settings as ROS parameters."""

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from stocs_ros.errors import InvalidInputError
from stocs_ros.ros.sensors.cameras import name_cameras
from stocs_ros.ros.sensors.subscription import check_topic
from stocs_ros.ros.settings import READ_ONLY, Declaration, Settings


class Parameters:
    """Declares the parameters, and keeps `current` valid and up to date. Raises `InvalidInputError`."""

    def __init__(self, node: Node) -> None:
        self._values: dict[str, Any] = {}
        self._apply(list(node._parameter_overrides.values()))  # first, for a clearer refusal than rclpy's
        for declared in Settings.declarations():
            node.declare_parameter(declared.name, declared.default, _descriptor(declared))
        node.add_on_set_parameters_callback(self._validate)
        node.add_post_set_parameters_callback(self._apply)
        # Only a warning, because a parameter file may address several nodes with a wildcard.
        for name in node._parameter_overrides:
            if not node.has_parameter(name):
                node.get_logger().warning(f"there is no parameter {name}; its value is ignored")

    def _with(self, changes: list[Parameter]) -> Settings:
        settings = Settings.from_parameters(self._values | {change.name: change.value for change in changes})
        name_cameras(settings.node.cameras, settings.node.masks)
        check_topic(settings.robot.controller, "parameter robot.controller")
        if not settings.node.planning_frame:
            raise InvalidInputError("parameter planning_frame must name a frame")
        return settings

    def _validate(self, changes: list[Parameter]) -> SetParametersResult:
        for change in changes:
            if change.value is None:  # which would undeclare it for good
                return SetParametersResult(successful=False, reason=f"parameter {change.name} needs a value")
        try:
            self._with(changes)
        except InvalidInputError as error:
            return SetParametersResult(successful=False, reason=error.message)
        return SetParametersResult(successful=True)

    def _apply(self, changes: list[Parameter]) -> None:
        self.current = self._with(changes)
        self._values |= {change.name: change.value for change in changes}


def _descriptor(declared: Declaration) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=declared.description + (f" [{declared.unit}]" if declared.unit else ""),
        additional_constraints=", ".join(declared.choices),
        read_only=declared.name in READ_ONLY,
        dynamic_typing=True,  # so that 5 serves for 5.0; the settings check the types
    )
    if declared.limits and isinstance(declared.default, int):
        low, high = map(int, declared.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif declared.limits:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(declared.limits[0]), to_value=float(declared.limits[1]))
        ]
    return descriptor
