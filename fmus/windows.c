/* The functions that a DLL needs beside Windows' own C library. MinGW's library has them, but zig
 * would take minutes to build it. */
#include <stdarg.h>
#include <stddef.h>

__declspec(dllimport) int __stdio_common_vsprintf(unsigned long long options, char *text,
                                                  size_t size, const char *format, void *locale,
                                                  va_list values);
enum { STANDARD_SNPRINTF_BEHAVIOR = 2 };

int vsnprintf(char *text, size_t size, const char *format, va_list values) {
    return __stdio_common_vsprintf(STANDARD_SNPRINTF_BEHAVIOR, text, size, format, NULL, values);
}

int snprintf(char *text, size_t size, const char *format, ...) {
    va_list values;
    va_start(values, format);
    const int length = vsnprintf(text, size, format, values);
    va_end(values);
    return length;
}

int DllMainCRTStartup(void *module, unsigned long reason, void *reserved) { return 1; }
