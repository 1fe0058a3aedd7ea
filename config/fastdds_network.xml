<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile for a network that loses packets. It does all that fastdds.xml does. Give it to the planner
  and to every driver, on both computers:

      export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds_network.xml
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>single_packets</transport_id>
      <type>UDPv4</type>
      <!-- By default a datagram spans 45 Ethernet packets, and is lost with any one of them. -->
      <maxMessageSize>1400</maxMessageSize>
      <!-- A frame arrives in one burst. Linux caps these at net.core.wmem_max and rmem_max. -->
      <sendBufferSize>8388608</sendBufferSize>
      <receiveBufferSize>8388608</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>

  <participant profile_name="lossy_network" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>single_packets</transport_id>
      </userTransports>
    </rtps>
  </participant>

  <!-- A reader learns of a lost message from the writer's next heartbeat, by default after 3 s. -->
  <data_writer profile_name="quick_repair" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod>
      <nackResponseDelay><sec>0</sec><nanosec>0</nanosec></nackResponseDelay>
    </times>
  </data_writer>
</profiles>
