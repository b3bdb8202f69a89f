// Writes the frames of a stack trace. build.rs puts this into quickjs.c, in place of printf there.
//
// Every call of an API takes a trace, so that its failure can name the script's line.

// `format` has only %s and %d.
static void put_frame(DynBuf *out, const char *format, ...) {
  va_list values;
  va_start(values, format);
  for (char digits[12]; *format; format++) {
    if (*format != '%') dbuf_putc(out, *format);
    else if (*++format == 's') dbuf_putstr(out, va_arg(values, const char *));
    else dbuf_put(out, (uint8_t *)digits, i32toa(digits, va_arg(values, int)));
  }
  va_end(values);
}
