/* The files that include this are compiled once for each precision. */
#pragma once

#include <stdint.h>

#ifdef ABPG_SINGLE
typedef float Real;
typedef int32_t RealBits;
#define IN_PRECISION(name) name##Single
#define Abs fabsf
#else
typedef double Real;
typedef int64_t RealBits;
#define IN_PRECISION(name) name##Double
#define Abs fabs
#endif
