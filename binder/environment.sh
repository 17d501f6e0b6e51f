# Read by postBuild and by start, which must agree for the compiled kernels to be found.

# A session has at most one core.
export MDWIDGETS_THREADS=1 NUMBA_NUM_THREADS=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export NUMBA_CACHE_DIR="$HOME/.cache/numba" MDWIDGETS_CACHE_SIZE=500M

# Numba files its cache under the processor's model, and an image runs on other machines than the
# one that built it. So name a level that they share. One that lacks it compiles for itself.
if grep -qw avx2 /proc/cpuinfo && grep -qw fma /proc/cpuinfo && grep -qw bmi2 /proc/cpuinfo; then
  export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=+avx,+avx2,+fma
fi
