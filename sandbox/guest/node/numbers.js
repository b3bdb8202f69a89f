// The methods of `Buffer` that read and write numbers, such as `readUInt32BE`.

/** The types that `DataView` knows, by Node's name for each: its own name, and the size in bytes. */
const WIDE_TYPES = /** @type {const} */ ([
  ["BigInt64", "BigInt64", 8],
  ["BigUInt64", "BigUint64", 8],
  ["Float", "Float32", 4],
  ["Double", "Float64", 8],
]);
const MAX_INTEGER_BYTES = 6;

/**
 * @param {string} name
 * @param {number | bigint} value
 * @param {number | bigint} least
 * @param {number | bigint} most
 */
function checkRange(name, value, least, most) {
  if (value < least || value > most) {
    throw new RangeError(`The value of "${name}" is out of range. It must be >= ${least} and <= ${most}. Received ${value}`);
  }
}

/**
 * Throws unless `value` is an integer from 0 to `most`.
 * @param {string} name
 * @param {number} value
 * @param {number} most
 */
export function checkIndex(name, value, most) {
  if (!Number.isInteger(value)) throw new RangeError(`The value of "${name}" must be an integer. Received ${value}`);
  checkRange(name, value, 0, most);
}

/**
 * @param {boolean} isSigned
 * @param {boolean} isLittleEndian
 * @param {number} [fixedSize] Without it, the size is an argument.
 */
function integerMethods(isSigned, isLittleEndian, fixedSize) {
  return {
    /** @this {Uint8Array} */
    read(offset = 0, byteLength = NaN) {
      const size = fixedSize ?? byteLength;
      checkIndex("byteLength", size, MAX_INTEGER_BYTES);
      checkIndex("offset", offset, this.length - size);
      let value = 0;
      for (let at = 0; at < size; at++) value = value * 256 + this[offset + (isLittleEndian ? size - 1 - at : at)];
      const span = 256 ** size;
      return isSigned && value >= span / 2 ? value - span : value;
    },

    /** @this {Uint8Array} */
    write(value = 0, offset = 0, byteLength = NaN) {
      const size = fixedSize ?? byteLength;
      checkIndex("byteLength", size, MAX_INTEGER_BYTES);
      checkIndex("offset", offset, this.length - size);
      const span = 256 ** size;
      const least = isSigned ? -span / 2 : 0;
      checkRange("value", value, least, least + span - 1);
      let rest = Math.trunc(value);
      for (let at = 0; at < size; at++) {
        this[offset + (isLittleEndian ? at : size - 1 - at)] = rest;
        rest = Math.floor(rest / 256);
      }
      return offset + size;
    },
  };
}

/**
 * @param {string} type As `DataView` names it.
 * @param {number} size
 * @param {boolean} isLittleEndian
 */
function wideMethods(type, size, isLittleEndian) {
  /** @type {(bytes: Uint8Array, offset: number) => any} */
  const viewAt = (bytes, offset) => {
    checkIndex("offset", offset, bytes.length - size);
    return new DataView(bytes.buffer, bytes.byteOffset + offset, size);
  };
  return {
    /** @this {Uint8Array} */
    read(offset = 0) {
      return viewAt(this, offset)[`get${type}`](0, isLittleEndian);
    },

    /**
     * @this {Uint8Array}
     * @param {number | bigint} value
     */
    write(value, offset = 0) {
      if (type === "BigInt64") checkRange("value", value, -(2n ** 63n), 2n ** 63n - 1n);
      if (type === "BigUint64") checkRange("value", value, 0n, 2n ** 64n - 1n);
      viewAt(this, offset)[`set${type}`](0, value, isLittleEndian);
      return offset + size;
    },
  };
}

/** The methods, by name. */
export function numberMethods() {
  /** @type {Record<string, Function>} */
  const methods = {};
  /** @type {(type: string, pair: {read: Function, write: Function}) => void} */
  const add = (type, { read, write }) => {
    for (const spelling of [type, type.replace("UInt", "Uint")]) {
      methods[`read${spelling}`] = read;
      methods[`write${spelling}`] = write;
    }
  };
  add("Int8", integerMethods(true, false, 1));
  add("UInt8", integerMethods(false, false, 1));
  for (const order of ["BE", "LE"]) {
    const isLittleEndian = order === "LE";
    for (const type of ["Int", "UInt"]) {
      const isSigned = type === "Int";
      add(`${type}${order}`, integerMethods(isSigned, isLittleEndian));
      add(`${type}16${order}`, integerMethods(isSigned, isLittleEndian, 2));
      add(`${type}32${order}`, integerMethods(isSigned, isLittleEndian, 4));
    }
    for (const [type, viewType, size] of WIDE_TYPES) add(`${type}${order}`, wideMethods(viewType, size, isLittleEndian));
  }
  return methods;
}
