# The engine as a C library, without Python. Use it with add_subdirectory, or install it and find_package(fastbci).
# Either gives the target fastbci::fastbci. An install also has a file for pkg-config.
cmake_minimum_required(VERSION 3.16)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS include/fastbci.h packaging/build.txt)
file(STRINGS include/fastbci.h definition REGEX "^#define FASTBCI_VERSION ")
string(REGEX MATCH "[0-9]+" number "${definition}")
math(EXPR major "${number} / 1000000")
math(EXPR minor "${number} / 1000 % 1000")
math(EXPR patch "${number} % 1000")
project(fastbci VERSION ${major}.${minor}.${patch} LANGUAGES CXX)
include(GNUInstallDirs)

option(BUILD_SHARED_LIBS "Build a shared library" ON)
option(FASTBCI_STRICT "Make warnings errors" OFF)
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release)
endif()

# Each line "name = words" becomes the list build_name.
file(STRINGS packaging/build.txt lines REGEX "^[a-z_]+ = ")
foreach(line ${lines})
    string(REPLACE " " ";" words "${line}")
    list(POP_FRONT words name equals)
    set(build_${name} ${words})
endforeach()

file(GLOB sources CONFIGURE_DEPENDS ${build_sources})
add_library(fastbci ${sources})
add_library(fastbci::fastbci ALIAS fastbci)
set_target_properties(fastbci PROPERTIES
    CXX_STANDARD 17
    CXX_STANDARD_REQUIRED ON
    CXX_EXTENSIONS OFF
    CXX_VISIBILITY_PRESET hidden
    VISIBILITY_INLINES_HIDDEN ON
    POSITION_INDEPENDENT_CODE ON
    PUBLIC_HEADER include/fastbci.h)
target_include_directories(fastbci INTERFACE
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
if(NOT BUILD_SHARED_LIBS)
    target_compile_definitions(fastbci PUBLIC FASTBCI_STATIC)
endif()

if(MSVC)
    target_compile_options(fastbci PRIVATE ${build_msvc} ${build_msvc_core} $<$<BOOL:${FASTBCI_STRICT}>:/WX>)
else()
    target_compile_options(fastbci PRIVATE ${build_gnu} $<$<BOOL:${FASTBCI_STRICT}>:-Werror>)
endif()
if(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND NOT CMAKE_SYSTEM_PROCESSOR MATCHES "^(ARM|arm|aarch)")
    target_compile_options(fastbci PRIVATE ${build_mingw})
endif()

# For Microsoft's ABI, Clang would parse templates after the pragma that names their instruction set has ended.
# /permissive- prevents the same in clang-cl.
if(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND NOT MSVC)
    target_compile_options(fastbci PRIVATE -fno-delayed-template-parsing)
endif()

# Export the header's functions alone. Windows does so by itself.
if(BUILD_SHARED_LIBS AND APPLE)
    target_link_options(fastbci PRIVATE "LINKER:-exported_symbol,_fastbci_*")
elseif(BUILD_SHARED_LIBS AND NOT WIN32)
    set(exports "${CMAKE_CURRENT_SOURCE_DIR}/packaging/exports.map")
    target_link_options(fastbci PRIVATE "LINKER:--version-script=${exports}")
    set_target_properties(fastbci PROPERTIES LINK_DEPENDS "${exports}")
endif()

# setup.py fills in the same templates. Paths start from the file for pkg-config, so an install can be moved.
set(VERSION ${PROJECT_VERSION})
set(POINTER_BYTES ${CMAKE_SIZEOF_VOID_P})
set(TO_LIBRARY "/..")
file(RELATIVE_PATH TO_HEADER "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
string(PREPEND TO_HEADER "/")
set(COMPILE_FLAGS "")
set(LINK_FLAGS "")
if(NOT BUILD_SHARED_LIBS)
    set(COMPILE_FLAGS -DFASTBCI_STATIC)
    set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})  # A C compiler does not link these by itself.
    list(FILTER runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
    list(TRANSFORM runtime PREPEND -l)
    list(JOIN runtime " " LINK_FLAGS)
elseif(NOT WIN32)
    set(LINK_FLAGS [[-Wl,-rpath,${libdir}]])
endif()
configure_file(packaging/fastbci.pc.in packaging/fastbci.pc @ONLY)
configure_file(packaging/fastbci-config-version.cmake.in packaging/fastbci-config-version.cmake @ONLY)

set(filled "${CMAKE_CURRENT_BINARY_DIR}/packaging")
install(FILES "${filled}/fastbci.pc" DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES "${filled}/fastbci-config-version.cmake" DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/fastbci)
install(TARGETS fastbci EXPORT fastbci)
install(EXPORT fastbci NAMESPACE fastbci:: FILE fastbci-config.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/fastbci)
