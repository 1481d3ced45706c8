# The developer build: native tests under sanitizers, and compile commands for clang-tidy. binding.gyp builds the addon.
cmake_minimum_required(VERSION 3.16)
project(ramreel CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(doctest REQUIRED)
find_package(Threads REQUIRED)

include_directories(${PROJECT_SOURCE_DIR})
add_compile_options(-Wall -Wextra -Werror -Wno-missing-field-initializers)

# Whole folders are compiled as one file, since reading the standard headers takes most of the time. Clang's analyser looks
# into included sources only from a file named UnifiedSource.
function(unify list name)
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  list(TRANSFORM sources REPLACE "(.+)" "#include \"\\1\"\n")
  string(JOIN "" text ${sources})
  set(path ${PROJECT_BINARY_DIR}/${name}.cpp)
  file(GENERATE OUTPUT ${path} CONTENT "${text}")
  set(${list} ${${list}} ${path} PARENT_SCOPE)
endfunction()

set(library engine/*.cpp media/*.cpp packet/*.cpp port/*.cpp store/*.cpp)
unify(tested_sources UnifiedSource-library ${library} xdp/*.cpp)
unify(binding_sources UnifiedSource-binding binding/*.cpp)
# The analyser would spend minutes inside doctest's macros, and the sanitizers watch these very paths as they run.
unify(tested_sources tests test/*_test.cpp)

set(SANITIZE address,undefined CACHE STRING "For the tests")
set(sanitizers -fsanitize=${SANITIZE} -fno-sanitize-recover=all)
add_executable(ramreel_tests ${tested_sources})
target_compile_options(ramreel_tests PRIVATE ${sanitizers} -fno-omit-frame-pointer -g1)
target_compile_definitions(ramreel_tests PRIVATE _GLIBCXX_ASSERTIONS RAMREEL_XDP DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN)
target_link_options(ramreel_tests PRIVATE ${sanitizers})
target_link_libraries(ramreel_tests PRIVATE doctest::doctest Threads::Threads xdp bpf)

# Only for Clang. The linter gets the targets alone, since it has the rest from the tests.
unify(fuzz_sources fuzzers fuzz/*.cpp)
if(NOT CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  add_library(fuzzers OBJECT EXCLUDE_FROM_ALL ${fuzz_sources})
else()
  unify(fuzz_sources fuzzed ${library})
  add_executable(ramreel_fuzz ${fuzz_sources})
  target_compile_options(ramreel_fuzz PRIVATE -fsanitize=fuzzer ${sanitizers} -g1)
  target_compile_definitions(ramreel_fuzz PRIVATE _GLIBCXX_ASSERTIONS)
  target_link_options(ramreel_fuzz PRIVATE -fsanitize=fuzzer ${sanitizers})
endif()

# Built only on request: it is here so that compile_commands.json covers binding/. cmake-js names Node's headers.
if(NOT CMAKE_JS_INC)
  find_path(CMAKE_JS_INC node_api.h PATH_SUFFIXES node)
endif()
if(CMAKE_JS_INC)
  add_library(binding OBJECT EXCLUDE_FROM_ALL ${binding_sources})
  target_include_directories(binding SYSTEM PRIVATE ${CMAKE_JS_INC} ../node_modules/node-addon-api)
  target_compile_definitions(binding PRIVATE NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_ADDON_API_CPP_EXCEPTIONS_ALL)
endif()
