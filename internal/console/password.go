package console

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/bcrypt"
)

const (
	minPassword = 8  // characters
	maxPassword = 72 // bytes, beyond which bcrypt does not look
)

// HashPassword returns the value of password_hash for a password.
func HashPassword(password string) (string, error) {
	switch {
	case !utf8.ValidString(password):
		return "", errors.New("the password is not UTF-8, so no browser could send it")
	case strings.ContainsFunc(password, unicode.IsControl):
		return "", errors.New("the password has a control character, which cannot be typed in a browser")
	case utf8.RuneCountInString(password) < minPassword:
		return "", fmt.Errorf("the password needs at least %d characters", minPassword)
	case len(password) > maxPassword:
		return "", fmt.Errorf("the password is over %d bytes, and a Chinese character takes 3", maxPassword)
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}

func matches(hash, password string) bool {
	return len(password) <= maxPassword && bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
}
