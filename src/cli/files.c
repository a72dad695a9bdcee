/* The files of `abpg solve`. A line here makes an option known, protects its file, puts it in
 * the report, and gives an input its own reading options. */
#include "cli/cli.h"

const FileOption solveFiles[] = {
    {"-A", INPUT},
    {"-b", INPUT},
    {"-psf", INPUT},
    {"-angles", INPUT},
    {"-scan", INPUT},
    {"-masks", INPUT},
    {"-x0", INPUT},
    {"-truth", INPUT},
    {"-kernel_matrix", INPUT},
    {"-penalty_factor", INPUT},
    {"-groups", INPUT},
    {"-folds", INPUT},
    {"-weights", INPUT_OR_NUMBER},
    {"-background", INPUT_OR_NUMBER},
    {"-lower", INPUT_OR_NUMBER},
    {"-upper", INPUT_OR_NUMBER},
    {"-o", OUTPUT, .mayReplace = "-x0"},
    {"-report", OUTPUT},
    {"-path", OUTPUT},
    {"-path_solutions", OUTPUT},
    {"-trace", OUTPUT, .prefixed = true},
    {"-checkpoint", OUTPUT, .prefixed = true},
    {NULL},
};
