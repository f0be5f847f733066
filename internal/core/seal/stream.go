package seal

import (
	"fmt"
	"io"

	"github.com/tink-crypto/tink-go/v2/streamingaead/subtle"
)

// A sealed stream is the root key's id, a key of its own sealed under that,
// and then Tink's AES-GCM-HKDF stream. That notices a changed, moved or missing
// segment, the last one too.
const (
	wrappedKeySize = len(header) + 1 + 12 + keySize + 16
	segmentSize    = 64 << 10
)

func streamCipher(material []byte) (*subtle.AESGCMHKDF, error) {
	return subtle.NewAESGCMHKDF(material, "SHA256", keySize, segmentSize, 0)
}

// SealStream returns a writer that seals a kind of file into w. The stream is
// whole once it is closed.
func (r *Root) SealStream(w io.Writer, kind string) (io.WriteCloser, error) {
	material := random()
	cipher, err := streamCipher(material)
	if err != nil {
		return nil, err
	}
	key := r.all()[0]
	if _, err := w.Write(append(idOf(key), key.Seal(material, At("stream key", 0, kind))...)); err != nil {
		return nil, err
	}
	return cipher.NewEncryptingWriter(w, []byte(kind))
}

// OpenStream reads what SealStream wrote. Only io.EOF says that it was whole.
func (r *Root) OpenStream(sealed io.Reader, kind string) (io.Reader, error) {
	wrapped := make([]byte, idSize+wrappedKeySize)
	if _, err := io.ReadFull(sealed, wrapped); err != nil {
		return nil, ErrBroken
	}
	material, _, err := r.open(wrapped[idSize:], At("stream key", 0, kind))
	if err != nil {
		return nil, fmt.Errorf("%w: that needs the key %x, and this is %s", err, wrapped[:idSize], r.ID())
	}
	cipher, err := streamCipher(material)
	if err != nil {
		return nil, err
	}
	return cipher.NewDecryptingReader(sealed, []byte(kind))
}
