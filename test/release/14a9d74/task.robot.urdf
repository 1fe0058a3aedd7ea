<robot name="plain_arm">
  <link name="base">
    <inertial>
      <origin xyz="0 0 0.05" />
      <mass value="4" />
      <inertia ixx="0.01" iyy="0.01" izz="0.013" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0.052" /><geometry><cylinder radius="0.08" length="0.1" /></geometry></visual>
    <collision><origin xyz="0 0 0.052" /><geometry><cylinder radius="0.08" length="0.1" /></geometry></collision>
  </link>

  <joint name="joint_1" type="revolute">
    <parent link="base" />
    <child link="turret" />
    <origin xyz="0 0 0.11" />
    <axis xyz="0 0 1" />
    <limit lower="-3.1" upper="3.1" velocity="2.5" effort="120" />
  </joint>

  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.085" />
      <mass value="3" />
      <inertia ixx="0.01" iyy="0.01" izz="0.005" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0.085" /><geometry><cylinder radius="0.06" length="0.17" /></geometry></visual>
    <collision><origin xyz="0 0 0.085" /><geometry><cylinder radius="0.06" length="0.17" /></geometry></collision>
  </link>

  <joint name="joint_2" type="revolute">
    <parent link="turret" />
    <child link="upper_arm" />
    <origin xyz="0 0 0.11" />
    <axis xyz="0 1 0" />
    <limit lower="-2.0" upper="2.0" velocity="2.5" effort="120" />
  </joint>

  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0.11 0.2" />
      <mass value="4" />
      <inertia ixx="0.08" iyy="0.08" izz="0.005" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0.11 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.055" length="0.1" /></geometry></visual>
    <visual><origin xyz="0 0.11 0.21" /><geometry><cylinder radius="0.042" length="0.42" /></geometry></visual>
    <visual><origin xyz="0 0.11 0.42" rpy="1.570796 0 0" /><geometry><cylinder radius="0.05" length="0.1" /></geometry></visual>
    <collision><origin xyz="0 0.11 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.055" length="0.1" /></geometry></collision>
    <collision><origin xyz="0 0.11 0.21" /><geometry><cylinder radius="0.042" length="0.42" /></geometry></collision>
    <collision><origin xyz="0 0.11 0.42" rpy="1.570796 0 0" /><geometry><cylinder radius="0.05" length="0.1" /></geometry></collision>
  </link>

  <joint name="joint_3" type="revolute">
    <parent link="upper_arm" />
    <child link="forearm" />
    <origin xyz="0 0 0.42" />
    <axis xyz="0 1 0" />
    <limit lower="-2.7" upper="2.7" velocity="2.5" effort="80" />
  </joint>

  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.1" />
      <mass value="2" />
      <inertia ixx="0.013" iyy="0.013" izz="0.002" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.05" length="0.12" /></geometry></visual>
    <visual><origin xyz="0 0 0.125" /><geometry><cylinder radius="0.038" length="0.25" /></geometry></visual>
    <collision><origin xyz="0 0 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.05" length="0.12" /></geometry></collision>
    <collision><origin xyz="0 0 0.125" /><geometry><cylinder radius="0.038" length="0.25" /></geometry></collision>
  </link>

  <joint name="joint_4" type="revolute">
    <parent link="forearm" />
    <child link="wrist" />
    <origin xyz="0 0 0.25" />
    <axis xyz="0 0 1" />
    <limit lower="-3.1" upper="3.1" velocity="3" effort="25" />
  </joint>

  <link name="wrist">
    <inertial>
      <origin xyz="0 0 0.065" />
      <mass value="0.8" />
      <inertia ixx="0.0013" iyy="0.0013" izz="0.0004" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0.065" /><geometry><cylinder radius="0.03" length="0.13" /></geometry></visual>
    <collision><origin xyz="0 0 0.065" /><geometry><cylinder radius="0.03" length="0.13" /></geometry></collision>
  </link>

  <joint name="joint_5" type="revolute">
    <parent link="wrist" />
    <child link="knuckle" />
    <origin xyz="0 0 0.15" />
    <axis xyz="0 1 0" />
    <limit lower="-2.1" upper="2.1" velocity="3" effort="25" />
  </joint>

  <link name="knuckle">
    <inertial>
      <origin xyz="0 0 0.01" />
      <mass value="0.7" />
      <inertia ixx="0.0008" iyy="0.0007" izz="0.0006" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.038" length="0.08" /></geometry></visual>
    <visual><origin xyz="0 0 0.045" /><geometry><cylinder radius="0.022" length="0.05" /></geometry></visual>
    <collision><origin xyz="0 0 0" rpy="1.570796 0 0" /><geometry><cylinder radius="0.038" length="0.08" /></geometry></collision>
    <collision><origin xyz="0 0 0.045" /><geometry><cylinder radius="0.022" length="0.05" /></geometry></collision>
  </link>

  <joint name="joint_6" type="revolute">
    <parent link="knuckle" />
    <child link="flange" />
    <origin xyz="0 0 0.07" />
    <axis xyz="0 0 1" />
    <limit lower="-6.2" upper="6.2" velocity="3" effort="15" />
  </joint>

  <link name="flange">
    <inertial>
      <origin xyz="0 0 0.01" />
      <mass value="0.2" />
      <inertia ixx="0.00005" iyy="0.00005" izz="0.00009" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0.01" /><geometry><cylinder radius="0.03" length="0.02" /></geometry></visual>
    <collision><origin xyz="0 0 0.01" /><geometry><cylinder radius="0.03" length="0.02" /></geometry></collision>
  </link>

  <joint name="rod_mount" type="fixed">
    <parent link="flange" />
    <child link="rod" />
    <origin xyz="0 0 0.02" />
  </joint>

  <link name="rod">
    <inertial>
      <origin xyz="0 0 0.085" />
      <mass value="0.1" />
      <inertia ixx="0.00025" iyy="0.00025" izz="0.000002" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0.0875" /><geometry><cylinder radius="0.005" length="0.175" /></geometry></visual>
    <collision><origin xyz="0 0 0.0875" /><geometry><cylinder radius="0.005" length="0.175" /></geometry></collision>
  </link>

  <joint name="tip_mount" type="fixed">
    <parent link="rod" />
    <child link="tip" />
    <origin xyz="0 0 0.18" />
  </joint>

  <link name="tip">
    <inertial>
      <origin xyz="0 0 0" />
      <mass value="0.01" />
      <inertia ixx="0.0000004" iyy="0.0000004" izz="0.0000004" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual><origin xyz="0 0 0" /><geometry><sphere radius="0.01" /></geometry></visual>
    <collision><origin xyz="0 0 0" /><geometry><sphere radius="0.01" /></geometry></collision>
  </link>
</robot>