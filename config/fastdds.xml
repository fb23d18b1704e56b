<?xml version="1.0" encoding="UTF-8"?>
<!-- The nodes' Fast DDS profile, unless you give one of your own. They receive over UDP only.
     Fast DDS takes the shared-memory port of a process that stalls for over a second to be
     broken, and after some such stalls that process receives nothing more. -->
<profiles>
  <participant profile_name="mlat_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
