package acl

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// DefaultName is the user that a new connection starts as.
const DefaultName = "default"

// User keeps its identity while its rules change, so a client can hold on to it.
type User struct {
	name    string
	rules   atomic.Pointer[Rules]
	deleted atomic.Bool
}

// Name returns the user's name.
func (u *User) Name() string { return u.name }

// Rules returns the current rules. A deleted user's allow nothing.
func (u *User) Rules() *Rules { return u.rules.Load() }

// Deleted reports whether the user is gone. Its clients should be disconnected.
func (u *User) Deleted() bool { return u.deleted.Load() }

// Users is the set of users. Its methods are safe for concurrent use.
type Users struct {
	defaultUser *User

	mu      sync.RWMutex
	dialect dialect
	byName  map[string]*User
}

// NewUsers returns a set that holds the default user, with every right and no password.
func NewUsers(catalog Catalog) *Users {
	u := &Users{dialect: dialect{catalog: catalog}, byName: map[string]*User{}}
	u.defaultUser = u.storeLocked(DefaultName, u.dialect.defaultRules(""))
	return u
}

func (d dialect) defaultRules(password string) *Rules {
	rules, err := d.amend(d.newRules(), append(PasswordRules(password), "on", "~*", "&*", "+@all"))
	if err != nil {
		panic("acl: the default user's rules are invalid: " + err.Error())
	}
	return rules
}

// PasswordRules returns the rules that make password a user's only one; "" means none is needed.
func PasswordRules(password string) []string {
	if password == "" {
		return []string{"nopass"}
	}
	return []string{"resetpass", ">" + password}
}

// Catalog returns the commands that rules are about.
func (u *Users) Catalog() Catalog { return u.dialect.catalog }

// SetChannelDefault says whether new users and selectors start with every channel.
func (u *Users) SetChannelDefault(allChannels bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.dialect.allChannels = allChannels
}

// Default returns the default user, which always exists.
func (u *Users) Default() *User { return u.defaultUser }

// Get returns the named user, or nil.
func (u *Users) Get(name string) *User {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.byName[name]
}

// All returns the users in order of name.
func (u *Users) All() []*User {
	u.mu.RLock()
	defer u.mu.RUnlock()
	var users []*User
	for _, name := range slices.Sorted(maps.Keys(u.byName)) {
		users = append(users, u.byName[name])
	}
	return users
}

// Authenticate returns the user if it is enabled and has this password, or else nil.
func (u *Users) Authenticate(name string, password []byte) *User {
	hash := hashPassword(password) // first, so that the time taken does not tell which users exist
	if user := u.Get(name); user != nil && user.Rules().accepts(hash) {
		return user
	}
	return nil
}

// Set carries out ACL SETUSER: all of the rules, or none.
func (u *Users) Set(name string, rules []string) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	amended, err := u.amendedLocked(name, rules)
	if err == nil {
		u.storeLocked(name, amended)
	}
	return err
}

// Amended returns the rules that Set would give a user.
func (u *Users) Amended(name string, rules []string) (*Rules, error) {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.amendedLocked(name, rules)
}

func (u *Users) amendedLocked(name string, rules []string) (*Rules, error) {
	if !isOneWord(name) || name == "" {
		return nil, errBadName
	}
	base := u.dialect.newRules()
	if user := u.byName[name]; user != nil {
		base = user.Rules()
	}
	return u.dialect.amend(base, rules)
}

const errBadName RuleError = "Usernames can't contain spaces or null characters"

// SetRequirePass makes password the default user's only one; "" means none is needed.
func (u *Users) SetRequirePass(password string) error {
	return u.Set(DefaultName, PasswordRules(password))
}

// Delete reports whether the user existed. The default user cannot be deleted.
func (u *Users) Delete(name string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.deleteLocked(name)
}

func (u *Users) deleteLocked(name string) bool {
	user := u.byName[name]
	if user == nil || user == u.defaultUser {
		return false
	}
	user.rules.Store(u.dialect.newRules())
	user.deleted.Store(true)
	delete(u.byName, name)
	return true
}

func (u *Users) storeLocked(name string, rules *Rules) *User {
	user := u.byName[name]
	if user == nil {
		user = &User{name: name}
		u.byName[name] = user
	}
	user.rules.Store(rules)
	return user
}
