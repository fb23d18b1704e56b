cmake_minimum_required(VERSION 3.20)
project(mlat_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/NodeProgress.msg
  msg/Reply.msg
  msg/ReplyArray.msg
  msg/ReplyDetails.msg
  msg/ReplyDetailsArray.msg
  msg/SourceProgress.msg
  msg/StationCorrection.msg
  msg/StationCorrectionArray.msg
  msg/StationStatus.msg
  msg/StationStatusArray.msg
  msg/Tdoa.msg
  msg/TdoaArray.msg
  msg/TopicProgress.msg
  msg/SourceDetails.msg  # After those that it contains, as a unity build needs.
  msg/Track.msg
  msg/TrackArray.msg
  msg/TrackDetails.msg
  msg/TrackDetailsArray.msg
  msg/TrackErrors.msg
  msg/TrackErrorsArray.msg
  msg/TrackSources.msg
  msg/TrackSourcesArray.msg
  msg/TrackedObject.msg
  msg/TrackedObjectArray.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

if(CMAKE_UNITY_BUILD AND TARGET ${PROJECT_NAME}__rosidl_generator_c)  # Its files repeat names.
  set_target_properties(${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)
endif()

# rosidl has already installed a Python package of this name, so ament_python_install_package
# would collide with it. Our modules go into the same folder instead.
ament_get_python_install_dir(python_dir)
install(DIRECTORY mlat_ros DESTINATION ${python_dir} PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config msg DESTINATION ${python_dir}/mlat_ros/share)
install(DIRECTORY config examples launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

function(add_program name module)
  configure_file(scripts/program.in programs/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/programs/${name} DESTINATION lib/${PROJECT_NAME})
endfunction()

foreach(node evaluator exporter graph receivers replay station_simulator tracker viewer visualizer)
  add_program(${node} mlat_ros.nodes.${node})
endforeach()
add_program(mlat mlat_ros.cli.main)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/programs/mlat DESTINATION bin)

option(MLAT_COMPILE "Compile the filters during the build, and not at the first launch" ON)
if(MLAT_COMPILE AND NOT CMAKE_CROSSCOMPILING)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_custom_target(compile_filters ALL VERBATIM COMMAND
    ${CMAKE_COMMAND} -DPYTHON=${Python3_EXECUTABLE} -P ${CMAKE_CURRENT_SOURCE_DIR}/scripts/compile.cmake)
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # Started from test/, Python finds the package as installed and not the checkout.
  ament_add_pytest_test(suite test WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/test TIMEOUT 3600
    ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
