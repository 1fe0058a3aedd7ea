"""A `Plan` to and from `stocs_msgs`."""

from dataclasses import fields
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, Wrench
from std_msgs.msg import Header

from stocs_msgs import msg
from stocs_msgs.action import PlanManipulation
from stocs_ros.errors import Status
from stocs_ros.model.plan import Margins, Plan, Progress, Stats
from stocs_ros.model.step import Contacts, Fingertip, Step
from stocs_ros.model.task import Ranges
from stocs_ros.ros.conversions.messages import (
    floats,
    point_message,
    pose_message,
    read_pose,
    read_vector,
    vector_message,
)

# PlanManipulation cannot gain codes, so a later status is sent as the nearest one, with its own message.
NEAREST_RELEASED = {Status.UNCLEAR_VIEW: Status.OBJECT_NOT_FOUND, Status.SHUT_DOWN: Status.NOT_ACTIVE}
RELEASED_CODES = {
    status: getattr(PlanManipulation.Result, status.name)
    for status in Status
    if hasattr(PlanManipulation.Result, status.name)
}
CODES: dict[Status, int] = RELEASED_CODES | {status: RELEASED_CODES[near] for status, near in NEAREST_RELEASED.items()}
INTERVALS = ("environment_friction", "manipulator_friction", "mass")


def read_status(code: int) -> Status:
    """A code that this version does not know counts as a failure of the node."""
    return next((status for status, known in RELEASED_CODES.items() if known == code), Status.WORKER_FAILED)


def plan_message(plan: Plan, header: Header, model_fit: float | None = None) -> msg.Plan:
    return msg.Plan(
        header=header,
        valid=plan.success and bool(plan.steps),  # a live goal's arrival leaves nothing to run
        code=CODES[plan.status],
        message=plan.message,
        steps=[step_message(step) for step in plan.steps],
        approach=vector_message(np.zeros(3) if plan.approach is None else plan.approach),
        margins=[ranges_message(plan.margins)] if plan.margins else [],
        contact_changed=bool(plan.contact_changed),
        model_fit=[] if model_fit is None else floats(model_fit),
        stats=convert_record(plan.stats, Stats, msg.Stats),
        history=[progress_message(progress) for progress in plan.history],
    )


def read_plan(message: msg.Plan) -> Plan:
    approach = read_vector(message.approach)
    return Plan(
        status=read_status(message.code),
        message=message.message,
        steps=tuple(map(read_step, message.steps)),
        stats=convert_record(message.stats, Stats, Stats),
        history=tuple(map(read_progress, message.history)),
        approach=approach if approach.any() else None,
        margins=Margins(**range_values(message.margins[0])) if message.margins else None,
        contact_changed=message.contact_changed,
    )


def progress_message(progress: Progress) -> msg.Progress:
    return convert_record(progress, Progress, msg.Progress)


def read_progress(message: msg.Progress) -> Progress:
    return convert_record(message, Progress, Progress)


def ranges_message(ranges: Ranges | Margins) -> msg.Ranges:
    intervals = {name: floats(getattr(ranges, name) or ()) for name in INTERVALS}
    return msg.Ranges(**intervals, center_of_mass=float(ranges.center_of_mass))


def range_values(message: msg.Ranges) -> dict[str, Any]:
    """The arguments of `Ranges` or `Margins`."""
    intervals = {name: tuple(getattr(message, name)) or None for name in INTERVALS}
    return {**intervals, "center_of_mass": message.center_of_mass}


def convert_record(source: Any, record: Any, target: Any) -> Any:
    """Copy the fields of a flat dataclass, whose message has the same ones, as plain Python values."""
    kinds = {"str": str, "int": int, "float": float}
    return target(**{field.name: kinds[str(field.type)](getattr(source, field.name)) for field in fields(record)})


def step_message(step: Step) -> msg.Step:
    tip = step.fingertip
    return msg.Step(
        time=float(step.time),
        pose=pose_message(step.pose),
        velocity=Twist(linear=vector_message(step.linear_velocity), angular=vector_message(step.angular_velocity)),
        environment_contacts=_contact_messages(step.environment_contacts),
        manipulator_contacts=_contact_messages(step.manipulator_contacts),
        fingertip_pose=pose_message(tip.pose),
        fingertip_wrench=Wrench(force=vector_message(tip.force), torque=vector_message(tip.torque)),
    )


def read_step(message: msg.Step) -> Step:
    wrench = message.fingertip_wrench
    return Step(
        time=message.time,
        pose=read_pose(message.pose),
        linear_velocity=read_vector(message.velocity.linear),
        angular_velocity=read_vector(message.velocity.angular),
        environment_contacts=_read_contacts(message.environment_contacts),
        manipulator_contacts=_read_contacts(message.manipulator_contacts),
        fingertip=Fingertip(read_pose(message.fingertip_pose), read_vector(wrench.force), read_vector(wrench.torque)),
    )


def _contact_messages(contacts: Contacts) -> list[msg.Contact]:
    return [
        msg.Contact(position=point_message(position), normal=vector_message(normal), force=vector_message(force))
        for position, normal, force in zip(contacts.positions, contacts.normals, contacts.forces, strict=True)
    ]


def _read_contacts(messages: list[msg.Contact]) -> Contacts:
    rows = [[read_vector(one.position), read_vector(one.normal), read_vector(one.force)] for one in messages]
    return Contacts(*np.reshape(rows, (-1, 3, 3)).swapaxes(0, 1))
