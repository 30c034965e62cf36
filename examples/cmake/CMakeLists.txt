cmake_minimum_required(VERSION 3.20)
project(smooth C)

include(Tpcc.cmake)

add_executable(main main.c)
tpcc_add_kernel(main smooth.tp --target portable -D N=32)
