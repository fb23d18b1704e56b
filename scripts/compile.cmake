# Compiles the filters with Numba. A failure only warns, since a node compiles what it lacks.
set(ENV{PYTHONDONTWRITEBYTECODE} 1)
execute_process(COMMAND "${PYTHON}" -m mlat_ros compile
  WORKING_DIRECTORY "${CMAKE_CURRENT_LIST_DIR}/.."
  RESULT_VARIABLE status OUTPUT_VARIABLE said ERROR_VARIABLE said TIMEOUT 1800)
if(status EQUAL 0)
  message(STATUS "${said}")
else()
  string(STRIP "${said}" said)
  string(REGEX MATCH "[^\n]*$" cause "${said}")
  message(NOTICE "warning: the filters were not compiled ahead (${status}). ${cause}")
endif()
