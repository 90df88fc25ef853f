cmake_minimum_required(VERSION 3.26)
project(relac LANGUAGES CXX)

option(RELAC_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.SABIModule)
find_package(Threads REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS native/*.cpp)
Python_add_library(_core MODULE USE_SABI 3.11 WITH_SOABI ${sources})
target_include_directories(_core PRIVATE native)
target_compile_features(_core PRIVATE cxx_std_17)
# Fused multiply-add would make answers depend on the processor and on the SIMD width.
target_compile_options(_core PRIVATE -Wall -Wextra -ffp-contract=off)
target_link_libraries(_core PRIVATE Threads::Threads)
set_target_properties(_core PROPERTIES CXX_VISIBILITY_PRESET hidden)

if(RELAC_SANITIZE)
  target_compile_options(_core PRIVATE -O1 -g1 -fsanitize=address,undefined -fsanitize-address-use-after-scope
    -fno-sanitize-recover=all)
  target_link_options(_core PRIVATE -fsanitize=address,undefined)
endif()

install(TARGETS _core LIBRARY DESTINATION relac)
install(DIRECTORY data/ DESTINATION relac/data)
