#!/usr/bin/env bash
# Functions for the checks that build tools/examples outside the checkout. They work in the current folder.

# Each example prints its four slices' values at the middle of a rod of 0.02/mm.
shows_the_rod() {
  "$@" | tee printed
  [[ $(grep -c '^z = .* mm: 0\.020$' printed) == 4 ]]
}

# build_examples CMAKE_OPTION...
build_examples() {
  cmake -S examples -B built -G Ninja --log-level=WARNING "$@"
  cmake --build built --parallel "$(nproc)"
  shows_the_rod built/rod_c
  shows_the_rod built/rod_cpp
}
