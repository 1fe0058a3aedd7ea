<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile under which 1280x720 clouds arrive. The default shared-memory segment holds 0.5 MB, so a
  larger best-effort message overwrites its own beginning. UDP stays on, so other hosts are still reached.

  The stocs commands select this file by themselves, unless FASTRTPS_DEFAULT_PROFILES_FILE or
  FASTDDS_BUILTIN_TRANSPORTS is set. The camera driver needs it too:

      export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml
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
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>

  <participant profile_name="large_clouds" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
