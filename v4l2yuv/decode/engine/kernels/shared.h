/* The one definition of every struct and constant that both Python and C use.
 *
 * SHARED(declaration) declares a struct or an enum as usual, and also keeps its text. ../abi.py reads that
 * text from the built module and makes ctypes structs of it, so Python sets fields by name and cannot disagree
 * with C about a layout. Fields are fixed-width integers, char, float, double, shared structs, or arrays of
 * those. An enum's values are counted, or given as plain decimal numbers.
 */
#pragma once

/* Defines a function that runs when the module is loaded. */
#define JOIN_EXPANDED(a, b) a##b
#define JOIN(a, b) JOIN_EXPANDED(a, b)
#define AT_LOAD __attribute__((constructor)) static void JOIN(at_load_, __COUNTER__)(void)

#define SHARED(...) AT_LOAD { add_declaration(#__VA_ARGS__); } __VA_ARGS__

/* registry.c keeps the texts. The list ends with NULL. */
void add_declaration(const char *text);
extern const char *declarations[];
