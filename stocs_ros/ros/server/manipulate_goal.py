"""A goal of the action `ManipulateObject`, which is served as one of `MoveObject` is, and answers with more."""

from geometry_msgs.msg import PoseStamped

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject
from stocs_ros.model.plan import Plan
from stocs_ros.ros.conversions.messages import floats, pose_message
from stocs_ros.ros.server.move_goal import MoveGoal
from stocs_ros.ros.session import MANIPULATE_ACTION


class ManipulateGoal(MoveGoal):
    """See `MoveGoal`."""

    action_type, action_name = ManipulateObject, MANIPULATE_ACTION

    def conclude(self, plan: Plan) -> ManipulateObject.Result:
        result, strokes = super().conclude(plan), self.sent if self.handle.request.execute else plan.strokes
        result.moves = [stroke.moves for stroke in strokes]
        if plan.success:
            result.holding, result.estimates = bool(strokes) and strokes[-1].holds, self._estimates()
            if plan.grasp:
                result.grasp = PoseStamped(header=self.header, pose=pose_message(plan.grasp.pose))
                result.grasp_width = plan.grasp.width
        return result

    def _estimates(self) -> list[msg.Estimate]:
        motion, estimates = self.work.motion, []
        values = {f"{name}_friction": value for name, value in vars(motion.friction).items()}
        for name, value in ({"mass": motion.mass} | values).items():
            interval = getattr(motion.ranges, name) or ()
            lower, upper = floats(interval[:1]), floats(interval[1:])
            estimates.append(msg.Estimate(name=name, value=floats(value), lower=lower, upper=upper))
        return estimates
